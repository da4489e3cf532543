//! `webhook`: posts the message's JSON or a templated body, signed by Standard Webhooks.

use std::sync::Arc;

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, STANDARD_NO_PAD},
};
use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::{HeaderMap, HeaderValue};
use serde::Serialize;
use sha2::Sha256;

use super::{
    Receipt, Sending, Sink,
    http::HttpEndpoint,
    one_by_one,
    template::{MessageTemplate, OutputSyntax},
};
use crate::{
    model::{Delivery, Event, Id, Secret},
    outbox::{Failure, Pace},
    source::{FromNode, Node, Problem, Table},
};

struct Webhook {
    endpoint: HttpEndpoint,
    template: Option<MessageTemplate>,
    signer: Option<Signer>,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let endpoint = HttpEndpoint::read(table);
    let content_type = endpoint
        .as_ref()
        .map_or("text/plain", HttpEndpoint::content_type);
    let template = table
        .node("body")
        .and_then(|node| node.check(template(&node, content_type)));
    let signer: Option<Signer> = table.optional("secret");

    let mut endpoint = endpoint?;
    endpoint.expect_any_reply();
    if let Some(signer) = &signer {
        endpoint.hide(&signer.secret);
    }
    Some(Arc::new(Webhook {
        endpoint,
        template,
        signer,
    }))
}

fn template(node: &Node, content_type: &str) -> Result<MessageTemplate, Problem> {
    let source = node.text("a template in quotes")?;
    MessageTemplate::new("body", source, OutputSyntax::of(content_type))
}

impl Webhook {
    async fn post(
        &self,
        id: Id,
        plain: &(impl Serialize + Sync),
        rendered: Option<Result<String, Problem>>,
    ) -> Result<Receipt, Failure> {
        let body = match rendered {
            Some(Ok(body)) => body,
            // The message is not lost over a template that fails on it.
            Some(Err(problem)) => {
                tracing::warn!("{id} is posted as plain JSON, since {problem}");
                to_json(plain)?
            }
            None => to_json(plain)?,
        };

        let headers = self.headers(id, &body);
        let reply = self.endpoint.post(body, headers).await?;
        self.endpoint.classify(&reply)
    }

    /// The headers of Standard Webhooks. A retry has the same id and a new timestamp.
    fn headers(&self, id: Id, body: &str) -> HeaderMap {
        let id = id.to_string();
        let now = jiff::Timestamp::now().as_second().to_string();
        let signature = self
            .signer
            .as_ref()
            .map(|signer| signer.sign(&id, &now, body));

        let mut headers = HeaderMap::new();
        for (name, value) in [
            ("webhook-id", Some(id)),
            ("webhook-timestamp", Some(now)),
            ("webhook-signature", signature),
        ] {
            if let Some(Ok(value)) = value.map(HeaderValue::try_from) {
                headers.insert(name, value);
            }
        }
        headers
    }
}

fn to_json(value: &impl Serialize) -> Result<String, Failure> {
    serde_json::to_string(value).map_err(|error| Failure::Refused {
        cause: error.to_string(),
    })
}

impl Sink for Webhook {
    fn pace(&self) -> Pace {
        Pace::UNLIMITED
    }

    fn concern(&self) -> Option<String> {
        self.endpoint.concern()
    }

    fn send<'a>(&'a self, deliveries: &'a [Delivery]) -> Sending<'a> {
        one_by_one(deliveries, |Delivery { message, .. }| {
            let rendered = self
                .template
                .as_ref()
                .map(|template| template.render(message));
            self.post(message.id, message, rendered)
        })
    }

    fn takes_events(&self) -> bool {
        true
    }

    fn feed<'a>(&'a self, events: &'a [Event]) -> Sending<'a> {
        one_by_one(events, |event| {
            let rendered = self
                .template
                .as_ref()
                .map(|template| template.render_event(event));
            self.post(event.id, event, rendered)
        })
    }
}

struct Signer {
    secret: Secret,
    keyed: Hmac<Sha256>,
}

impl Signer {
    fn sign(&self, id: &str, timestamp: &str, body: &str) -> String {
        let mac = self
            .keyed
            .clone()
            .chain_update(format!("{id}.{timestamp}."))
            .chain_update(body);
        format!("v1,{}", STANDARD.encode(mac.finalize().into_bytes()))
    }
}

impl FromNode for Signer {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let secret = Secret::from_node(node)?;
        let text = secret.expose().trim();
        let encoded = text
            .strip_prefix("whsec_")
            .unwrap_or(text)
            .trim_end_matches('=');

        if let Ok(key) = STANDARD_NO_PAD.decode(encoded)
            && !key.is_empty()
            && let Ok(keyed) = Hmac::new_from_slice(&key)
        {
            return Ok(Self { secret, keyed });
        }
        Err(Problem::new("`secret` must be whsec_ and a key in base64")
            .hint("make one with: echo whsec_$(openssl rand -base64 32)"))
    }
}
