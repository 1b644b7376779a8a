use std::collections::VecDeque;

use tokio::io::{AsyncRead, AsyncReadExt as _};

/// The start and the end of what came through a pipe.
pub(super) struct Capped {
    limit: usize,
    head: Vec<u8>,
    tail: VecDeque<u8>,
    left_out: u64,
}

impl Capped {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, head: Vec::new(), tail: VecDeque::new(), left_out: 0 }
    }

    pub(super) async fn read(&mut self, pipe: Option<impl AsyncRead + Unpin>) {
        let Some(mut pipe) = pipe else { return };
        let mut buffer = vec![0; 16 * 1024];
        while let Ok(count @ 1..) = pipe.read(&mut buffer).await {
            let (head, tail) =
                buffer[..count].split_at(count.min(self.limit / 2 - self.head.len()));
            self.head.extend(head);
            self.tail.extend(tail);
            let excess = (self.head.len() + self.tail.len()).saturating_sub(self.limit);
            self.tail.drain(..excess);
            self.left_out += excess as u64;
        }
    }

    pub(super) fn into_text(self) -> String {
        let Self { limit, mut head, tail, left_out } = self;
        if left_out > 0 {
            let note = format!("\n[{left_out} bytes left out: `max_output_bytes` is {limit}]\n");
            head.extend(note.bytes());
        }
        head.extend(tail);
        String::from_utf8_lossy(&head).into_owned()
    }
}
