//! Reads the body of a successful response, be it one JSON document or a stream of events.

use std::str;

use bytes::Bytes;
use serde::Deserialize;

use super::fault::Fault;
use super::{Config, frames, sse};
use crate::model::ModelErrorKind::{InvalidResponse, Network};
use crate::provider::Protocol;
use crate::provider::wire::{Decoder, Problem, Reply};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
/// How much of a stream is kept, to show if it turns out to have no events.
const OPENING: usize = 1024;

/// The body's first character decides its form, because content types are often wrong and some
/// servers stream, or do not, whatever they were asked.
enum Form {
    Undecided,
    /// The usual case, all in one chunk, is not copied.
    OneChunk(Bytes),
    Document(Vec<u8>),
    Events {
        parser: sse::Parser,
        opening: Option<Vec<u8>>,
    },
    Frames(frames::Parser),
}

pub(super) struct Reader<'a> {
    pub(super) reply: Reply<'a>,
    config: &'a Config,
    decoder: Box<dyn Decoder>,
    form: Form,
}

impl<'a> Reader<'a> {
    pub(super) fn new(config: &'a Config, decoder: Box<dyn Decoder>, reply: Reply<'a>) -> Self {
        Self { reply, config, decoder, form: Form::Undecided }
    }

    pub(super) fn feed(&mut self, chunk: Bytes) -> Result<(), Fault> {
        match &mut self.form {
            Form::Undecided => {
                let is_filler =
                    |byte: &u8| byte.is_ascii_whitespace() || BYTE_ORDER_MARK.contains(byte);
                let Some(start) = chunk.iter().position(|byte| !is_filler(byte)) else {
                    return Ok(());
                };
                if b"{[<".contains(&chunk[start]) {
                    self.form = Form::OneChunk(chunk.slice(start..));
                } else if self.config.vendor.protocol == Protocol::BedrockConverse
                    && frames::may_start_with(chunk[start])
                {
                    self.form = Form::Frames(frames::Parser::default());
                    return self.feed(chunk.slice(start..));
                } else {
                    let (parser, opening) = (sse::Parser::default(), Some(Vec::new()));
                    self.form = Form::Events { parser, opening };
                    return self.feed(chunk.slice(start..));
                }
            }
            Form::OneChunk(first) => self.form = Form::Document([&first[..], &chunk].concat()),
            Form::Document(body) => body.extend_from_slice(&chunk),
            Form::Frames(parser) => {
                let (decoder, reply, mut input) = (&mut *self.decoder, &mut self.reply, &chunk[..]);
                while !reply.ended {
                    match parser
                        .next(&mut input, |frame| read_frame(frame, decoder, reply, self.config))
                    {
                        Ok(Some(handled)) => handled?,
                        Ok(None) => break,
                        Err(problem) => return Err(Fault::lasting(InvalidResponse, problem)),
                    }
                }
            }
            Form::Events { parser, opening } => {
                let (decoder, reply, mut input) = (&mut *self.decoder, &mut self.reply, &chunk[..]);
                while !reply.ended {
                    let handle =
                        |event: sse::Event<'_>| read_event(&event, decoder, reply, self.config);
                    let Some(handled) = parser.next(&mut input, handle) else { break };
                    *opening = None;
                    handled?;
                }
                if let Some(opening) = opening {
                    opening.extend(chunk.iter().take(OPENING - opening.len()));
                }
            }
        }
        Ok(())
    }

    /// Whether the model has said why it stopped, so that losing the rest loses at most the usage.
    pub(super) fn is_complete(&self) -> bool {
        self.reply.ended || self.reply.finish.is_some()
    }

    /// Reads what is left when the body has ended.
    pub(super) fn finish(&mut self) -> Result<(), Fault> {
        let (decoder, reply) = (&mut *self.decoder, &mut self.reply);
        match &self.form {
            Form::Undecided => return Err(Fault::passing(InvalidResponse, "the body is empty")),
            Form::OneChunk(body) => read_document(body, decoder, reply, self.config)?,
            Form::Document(body) => read_document(body, decoder, reply, self.config)?,
            Form::Events { opening: Some(opening), .. } if !looks_like_events(opening) => {
                return Err(Fault::unreadable("neither JSON nor events", opening, self.config));
            }
            Form::Frames(_) if reply.finish.is_some() => {}
            Form::Frames(_) => return Err(cut_off()),
            Form::Events { .. } => {
                // Some servers leave out the last blank line. An unreadable rest was cut off.
                match self.feed(Bytes::from_static(b"\n\n\n")) {
                    Err(fault) if fault.error.kind() != InvalidResponse => return Err(fault),
                    _ if self.is_complete() => {}
                    _ => return Err(cut_off()),
                }
            }
        }
        self.decoder.finish(&mut self.reply);
        self.reply.close();
        check_allowance(&self.reply)
    }
}

fn cut_off() -> Fault {
    Fault::passing(Network, "the response is incomplete: the stream ended before its last event")
}

fn check_allowance(reply: &Reply<'_>) -> Result<(), Fault> {
    if reply.allowance.is_exceeded() {
        let message =
            "it holds too many values: parsed, it would take over twice `max_response_bytes`";
        return Err(Fault::lasting(InvalidResponse, message));
    }
    Ok(())
}

fn looks_like_events(opening: &[u8]) -> bool {
    let starts: [&[u8]; 5] = [b"data:", b"event:", b":", b"id:", b"retry:"];
    starts.iter().any(|start| opening.starts_with(start) || start.starts_with(opening))
}

fn read_document(
    body: &[u8],
    decoder: &mut dyn Decoder,
    reply: &mut Reply<'_>,
    config: &Config,
) -> Result<(), Fault> {
    let text = str::from_utf8(body).map_err(|_| Fault::unreadable("not UTF-8", body, config))?;
    if !reply.allowance.admits(text, decoder.unparsed()) {
        return check_allowance(reply);
    }
    decoder.document(text, reply).map_err(|problem| match problem {
        Problem::Malformed(error) if error.is_eof() => {
            Fault::passing(Network, "the response is incomplete: its JSON is cut off")
        }
        problem => fault(problem, body, config),
    })
}

fn read_event(
    event: &sse::Event<'_>,
    decoder: &mut dyn Decoder,
    reply: &mut Reply<'_>,
    config: &Config,
) -> Result<(), Fault> {
    match (event.name, event.data) {
        (b"error", data) => return Err(Fault::reported(200, data, config)),
        (_, b"") => return Ok(()),
        (_, b"[DONE]") => {
            reply.ended = decoder.ends_with_done();
            return Ok(());
        }
        _ => {}
    }
    let text = str::from_utf8(event.data)
        .map_err(|_| Fault::unreadable("not UTF-8", event.data, config))?;
    if !reply.allowance.admits(text, decoder.unparsed()) {
        return check_allowance(reply);
    }
    match decoder.event(text, reply) {
        Ok(()) => check_allowance(reply),
        // A new kind of event may use familiar fields in other ways. Any other unreadable event
        // is an error: passing over it could lose the middle of a call's arguments.
        Err(Problem::Malformed(_)) if is_unknown(event, decoder) => Ok(()),
        Err(problem) => Err(fault(problem, event.data, config)),
    }
}

fn read_frame(
    frame: frames::Frame<'_>,
    decoder: &mut dyn Decoder,
    reply: &mut Reply<'_>,
    config: &Config,
) -> Result<(), Fault> {
    let (name, payload) = match frame {
        frames::Frame::Event { name, payload } => (name, payload),
        frames::Frame::Failure(report) => {
            return Err(Fault::reported(200, report.as_bytes(), config));
        }
    };
    let text =
        str::from_utf8(payload).map_err(|_| Fault::unreadable("not UTF-8", payload, config))?;
    if reply.allowance.admits(text, decoder.unparsed()) {
        decoder.frame(name, text, reply).map_err(|problem| fault(problem, payload, config))?;
    }
    check_allowance(reply)
}

fn is_unknown(event: &sse::Event<'_>, decoder: &dyn Decoder) -> bool {
    #[derive(Deserialize)]
    struct Typed<'a> {
        r#type: &'a str,
    }
    let kind = match serde_json::from_slice::<Typed<'_>>(event.data) {
        Ok(typed) => typed.r#type,
        Err(_) => str::from_utf8(event.name).unwrap_or_default(),
    };
    !matches!(kind, "" | "message") && !decoder.reads(kind)
}

fn fault(problem: Problem, body: &[u8], config: &Config) -> Fault {
    match problem {
        Problem::Reported(report) => Fault::reported(200, report.as_bytes(), config),
        Problem::NoAnswer => Fault::unreadable("it holds no answer", body, config),
        Problem::Malformed(_) if body.starts_with(b"<") => {
            Fault::unreadable("not JSON", body, config)
        }
        Problem::Malformed(error) => {
            let problem = config.redact(&error.to_string());
            Fault::unreadable(crate::message::prefix(&problem, 200), body, config)
        }
    }
}
