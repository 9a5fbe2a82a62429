cmake_minimum_required(VERSION 3.16)
project(modes CXX)

find_package(Eigen3 REQUIRED NO_MODULE)
find_package(PkgConfig REQUIRED)
pkg_check_modules(riemsolve REQUIRED IMPORTED_TARGET riemsolve)

add_executable(modes modes.cpp)
target_compile_features(modes PRIVATE cxx_std_14)
target_link_libraries(modes Eigen3::Eigen PkgConfig::riemsolve)
