//! An HTTP server on loopback that answers as a test says, and remembers what it was asked.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use sigledger_tests::Console;

pub(crate) type Answer = (u16, Vec<u8>);

#[derive(Clone)]
pub(crate) struct Request {
    pub(crate) path: String,
    pub(crate) headers: HashMap<String, String>,
    pub(crate) body: String,
    pub(crate) bytes: Vec<u8>,
}

/// A server that runs until the test program ends.
pub(crate) struct Server {
    pub(crate) url: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Server {
    pub(crate) fn start(mut answer: impl FnMut(&Request) -> Answer + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let requests = Arc::new(Mutex::new(Vec::new()));
        let seen = Arc::clone(&requests);
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let Ok(request) = read(&stream) else { continue };
                let (status, body) = answer(&request);
                seen.lock().unwrap().push(request);
                let head = format!("connection: close\r\ncontent-length: {}", body.len());
                let head = format!("HTTP/1.1 {status} -\r\n{head}\r\n\r\n").into_bytes();
                // The write fails if the client was killed, which is no error here.
                let _ = stream.write_all(&[head, body].concat());
            }
        });
        Self { url, requests }
    }

    /// Starts a proxy in front of a console. `alter` gets the path of each request, and may change
    /// the answer.
    pub(crate) fn before(
        console: &Console,
        mut alter: impl FnMut(&str, Answer) -> Answer + Send + 'static,
    ) -> Self {
        let (url, key, http) =
            (console.url().to_owned(), console.api_key().to_owned(), crate::witness::http());
        Self::start(move |Request { path, .. }| {
            let answer = http.get(format!("{url}{path}")).bearer_auth(&key).send();
            let answer =
                answer.and_then(|answer| Ok((answer.status().as_u16(), answer.bytes()?.to_vec())));
            alter(path, answer.unwrap_or((500, Vec::new())))
        })
    }

    /// Returns the requests since the last call.
    pub(crate) fn take(&self) -> Vec<Request> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}

fn read(stream: &TcpStream) -> io::Result<Request> {
    let mut stream = BufReader::new(stream);
    let mut lines = stream.by_ref().lines().map_while(Result::ok);
    let first = lines.next().unwrap_or_default();
    let path = first.split(' ').nth(1).ok_or(io::ErrorKind::UnexpectedEof)?.to_owned();
    let header = |line: String| line.split_once(": ").map(|(a, b)| (a.to_owned(), b.to_owned()));
    let headers: HashMap<_, _> = lines.map_while(header).collect();
    let length = headers.get("content-length").map_or(0, |length| length.parse().unwrap());
    let mut bytes = Vec::new();
    stream.take(length).read_to_end(&mut bytes)?;
    Ok(Request { path, headers, body: String::from_utf8_lossy(&bytes).into(), bytes })
}
