! The six lowest modes of a structure, from compressed rows that count from 1.
!
!     gfortran modes.f90 $(pkg-config --libs riemsolve) -o modes && ./modes K.mtx M.mtx
module riemsolve
  use, intrinsic :: iso_c_binding
  implicit none
  integer(c_int), parameter :: riemsolve_one_based = 4, riemsolve_triangle = 16

  interface
    integer(c_int) function riemsolve_matrix_new(rows, cols, entries, starts, indices, values, flags, matrix) bind(c)
      import
      integer(c_int64_t), value :: rows, cols, entries
      integer(c_int32_t), intent(in) :: starts(*), indices(*)
      real(c_double), intent(in) :: values(*)
      integer(c_int), value :: flags
      type(c_ptr), intent(out) :: matrix
    end function
    integer(c_int) function riemsolve_options_new(options) bind(c)
      import
      type(c_ptr), intent(out) :: options
    end function
    integer(c_int) function riemsolve_set_matrix(options, name, matrix) bind(c)
      import
      type(c_ptr), value :: options, matrix
      character(kind=c_char), intent(in) :: name(*)
    end function
    integer(c_int) function riemsolve_eigs(a, count, options, result) bind(c)
      import
      type(c_ptr), value :: a, options
      integer(c_int64_t), value :: count
      type(c_ptr), intent(out) :: result
    end function
    type(c_ptr) function riemsolve_array(result, name, rows, cols) bind(c)
      import
      type(c_ptr), value :: result
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int64_t), intent(out) :: rows, cols
    end function
    type(c_ptr) function riemsolve_message() bind(c)
      import
    end function
    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
    subroutine riemsolve_matrix_free(matrix) bind(c)
      import
      type(c_ptr), value :: matrix
    end subroutine
    subroutine riemsolve_options_free(options) bind(c)
      import
      type(c_ptr), value :: options
    end subroutine
    subroutine riemsolve_result_free(result) bind(c)
      import
      type(c_ptr), value :: result
    end subroutine
  end interface

contains

  subroutine check(code)
    integer(c_int), intent(in) :: code
    character(kind=c_char), pointer :: message(:)

    if (code > 0) error stop 'no convergence'
    if (code == 0) return
    call c_f_pointer(riemsolve_message(), message, [strlen(riemsolve_message())])
    print *, message
    error stop
  end subroutine
end module

program modes
  use riemsolve
  implicit none
  type(c_ptr) :: k, m, options, result, first
  real(c_double), pointer :: hertz(:)
  integer(c_int64_t) :: rows, cols
  integer :: j

  if (command_argument_count() /= 2) error stop 'usage: modes K.mtx M.mtx'
  k = assemble(1)
  m = assemble(2)
  call check(riemsolve_options_new(options))
  call check(riemsolve_set_matrix(options, 'mass' // c_null_char, m))
  call check(riemsolve_eigs(k, 6_c_int64_t, options, result))

  first = riemsolve_array(result, 'frequencies' // c_null_char, rows, cols)
  call c_f_pointer(first, hertz, [rows])
  print '("mode ", i0, ": ", f0.3, " Hz")', (j, hertz(j), j = 1, size(hertz))

  call riemsolve_result_free(result)
  call riemsolve_options_free(options)
  call riemsolve_matrix_free(k)
  call riemsolve_matrix_free(m)

contains

  ! Stands in for an assembly: reads the one triangle of the symmetric Matrix Market file that an argument names.
  type(c_ptr) function assemble(argument)
    integer, intent(in) :: argument
    character(1024) :: line
    integer(c_int64_t) :: n, count
    integer(c_int32_t), allocatable :: row(:), col(:), starts(:), indices(:)
    real(c_double), allocatable :: listed(:), values(:)
    integer :: file, at

    call get_command_argument(argument, line)
    open (newunit=file, file=line, status='old', action='read')
    line = '%'
    do while (line(1:1) == '%')
      read (file, '(a)') line
    end do
    read (line, *) n, n, count
    allocate (row(count), col(count), listed(count), indices(count), values(count), starts(n + 2))
    read (file, *) (row(at), col(at), listed(at), at = 1, int(count))
    close (file)

    starts = 0
    starts(1:2) = 1
    do at = 1, int(count)
      starts(row(at) + 2) = starts(row(at) + 2) + 1
    end do
    do at = 3, size(starts)
      starts(at) = starts(at) + starts(at - 1)
    end do
    do at = 1, int(count)
      indices(starts(row(at) + 1)) = col(at)
      values(starts(row(at) + 1)) = listed(at)
      starts(row(at) + 1) = starts(row(at) + 1) + 1
    end do
    call check(riemsolve_matrix_new(n, n, count, starts, indices, values, riemsolve_one_based + riemsolve_triangle, assemble))
  end function
end program
