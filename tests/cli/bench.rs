//! `bench`, with downloads from a server that the test starts on loopback.

use crate::command::{Folder, numbers};
use crate::support::*;
use riemsolve::Block;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

/// An archive as the collection packs it, of some files in `folder`.
fn archive(folder: &Folder, name: &str, members: &[(&str, &str)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), Default::default()));
    for (suffix, file) in members {
        builder.append_path_with_name(folder.path(file), format!("{name}/{name}{suffix}.mtx")).unwrap();
    }
    builder.into_inner().unwrap().finish().unwrap()
}

/// Serves `files` behind a redirect, until it is asked for `/stop`. One named `cut` breaks off.
fn serve(listener: TcpListener, files: Vec<(&'static str, Vec<u8>)>) {
    for mut stream in listener.incoming().map(Result::unwrap) {
        let request: Vec<String> =
            BufReader::new(&stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        let path = request[0].split(' ').nth(1).unwrap();
        let file = files.iter().find(|(name, _)| path == format!("/moved/MM/{name}.tar.gz"));
        let (head, body) = match file {
            _ if path == "/stop" => return,
            _ if path.starts_with("/MM/") => {
                (format!("302 Found\r\nLocation: /moved{path}\r\nContent-Length: 0"), &[][..])
            }
            // With no length, only the archive itself can show that it is cut.
            Some((name, bytes)) if name.ends_with("cut") => ("200 OK".to_owned(), &bytes[..bytes.len() / 2]),
            Some((_, bytes)) => (format!("200 OK\r\nContent-Length: {}", bytes.len()), &bytes[..]),
            None => ("404 Not Found\r\nContent-Length: 0".to_owned(), &[][..]),
        };
        stream
            .write_all(&[format!("HTTP/1.1 {head}\r\nConnection: close\r\n\r\n").as_bytes(), body].concat())
            .unwrap();
    }
}

#[test]
fn names_download_into_a_cache_and_failures_do_not_end_the_run() {
    let folder = Folder::new()
        .matrix("k", &chain(40))
        .matrix("minus", &chain(40).scaled(-1.0))
        .matrix("m", &identity(40).scaled(2.0))
        .block("f", &Block::random(40, 2, 0));
    let files = vec![
        ("HB/bcsstk99", archive(&folder, "bcsstk99", &[("", "k")])),
        ("HB/bcsstm99", archive(&folder, "bcsstm99", &[("", "m")])),
        ("HB/cut", archive(&folder, "cut", &[("", "k")])),
        ("Models/rod", archive(&folder, "rod", &[("_E", "m"), ("", "minus"), ("_B", "f")])),
        ("Models/damped", archive(&folder, "damped", &[("_E", "k"), ("", "k"), ("_M", "m")])),
        ("Models/gyro_k", archive(&folder, "gyro_k", &[("", "k")])),
        ("Models/gyro_m", archive(&folder, "gyro_m", &[("", "m")])),
        ("Models/lone_k", archive(&folder, "lone_k", &[("", "k")])),
    ];
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let server = std::thread::spawn(move || serve(listener, files));
    let flags = format!("--mirror http://{address} --cache cache -k 2 --json");

    let result =
        folder.run(&format!("bench HB/cut HB/none HB/bcsstk99 Models/rod lyap:Models/rod {flags}")).json(3);
    let masses = || folder.run(&format!("bench Models/damped Models/gyro_k Models/lone_k {flags}")).json(0);
    let online = masses();
    std::net::TcpStream::connect(address).unwrap().write_all(b"GET /stop HTTP/1.1\r\n\r\n").unwrap();
    server.join().unwrap();
    let problems = result["problems"].as_array().unwrap();
    assert!(
        problems[0]["error"].as_str().unwrap().contains("nothing was kept")
            && problems[1]["error"].as_str().unwrap().contains("has no matrix")
    );
    for problem in &problems[2..4] {
        assert_values(&numbers(&problem["eigenvalues"]), &[1, 2].map(|j| 0.5 * chain_value(40, j)), 1e-10);
    }
    assert_eq!(problems[4]["status"], "converged");
    assert_eq!(folder.path("cache/HB").read_dir().unwrap().count(), 2);

    // With the server gone, nothing may be asked again.
    for result in [online, masses()] {
        for (at, mass) in [2.0, 2.0, 1.0].into_iter().enumerate() {
            assert_values(
                &numbers(&result["problems"][at]["eigenvalues"]),
                &[1, 2].map(|j| chain_value(40, j) / mass),
                1e-10,
            );
        }
    }
    let offline = folder.run(&format!("bench HB/bcsstk99 HB/other {flags}")).json(3);
    assert!(
        offline["problems"][0]["status"] == "converged"
            && offline["problems"][1]["error"].as_str().unwrap().contains("offline")
    );
}

#[test]
fn model_problems_and_a_folder_give_a_table_json_and_a_plot() {
    let folder = Folder::new()
        .matrix("rod_K.mtx", &chain(30))
        .matrix("rod_M.mtx", &identity(30))
        .matrix("plain.mtx.gz", &chain(20));
    let result = folder.run("bench . lap2d-12@3 lyap:fem2d-10@2 --plot b.svg --json").json(0);
    let problems = result["problems"].as_array().unwrap();
    assert_eq!(
        problems.iter().map(|problem| problem["unknowns"].as_u64().unwrap()).collect::<Vec<_>>(),
        [20, 30, 144, 100]
    );
    assert!(problems.iter().all(|problem| problem["residual"].as_f64().unwrap() <= 1e-8
        && problem["products"]["a"].as_u64() > Some(0)));
    assert!(problems[..3].iter().all(|problem| problem["predicted_seconds"].as_f64() > Some(0.0)));
    assert!(
        folder.text("b.svg").contains("Peak memory")
            && folder.run("bench beam-1").out.contains("converged, cholesky")
    );
}

#[test]
fn an_https_mirror_is_greeted_in_tls() {
    const HANDSHAKE: u8 = 22;
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let line =
        format!("bench HB/none --cache cache --mirror https://{} --json", listener.local_addr().unwrap());
    let server = std::thread::spawn(move || {
        let mut first = [0];
        std::io::Read::read_exact(&mut listener.accept().unwrap().0, &mut first).map(|()| first[0])
    });
    let result = Folder::new().run(&line).json(3);
    assert!(result["problems"][0]["error"].as_str().unwrap().contains("cannot reach"), "{result}");
    assert_eq!(server.join().unwrap().unwrap(), HANDSHAKE);
}
