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

use super::{Sending, Sink, http::Endpoint, one_by_one, template::Template};
use crate::{
    model::{Delivery, Event, Id, Secret},
    outbox::{Failure, Pace},
    source::{FromNode, Node, Problem, Table},
};

struct Webhook {
    endpoint: Endpoint,
    template: Option<Template>,
    signer: Option<Signer>,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let endpoint = Endpoint::read(table);
    let content_type = endpoint
        .as_ref()
        .map_or("text/plain", Endpoint::content_type);
    let template = table.node("body").and_then(|node| {
        node.check(
            node.text("a template in quotes")
                .and_then(|text| Template::new(text, content_type)),
        )
    });
    let signer: Option<Signer> = table.optional("secret");
    let mut endpoint = endpoint?;
    signer
        .iter()
        .for_each(|signer| endpoint.hide(&signer.secret));
    Some(Arc::new(Webhook {
        endpoint,
        template,
        signer,
    }))
}

impl Webhook {
    async fn post(
        &self,
        id: Id,
        plain: &(impl Serialize + Sync),
        rendered: Option<Result<String, Problem>>,
    ) -> Result<(), Failure> {
        if let Some(Err(problem)) = &rendered {
            tracing::warn!("{id} is posted as plain JSON, since {problem}");
        }
        let body = rendered
            .and_then(Result::ok)
            .map_or_else(|| serde_json::to_string(plain), Ok)
            .map_err(|error| Failure::Refused {
                cause: error.to_string(),
            })?;

        let (id, now) = (
            id.to_string(),
            jiff::Timestamp::now().as_second().to_string(),
        );
        let signature = self
            .signer
            .as_ref()
            .map(|signer| signer.sign(&id, &now, &body));
        let values = [Some(id), Some(now), signature];
        let mut headers = HeaderMap::new();
        for (name, value) in ["webhook-id", "webhook-timestamp", "webhook-signature"]
            .into_iter()
            .zip(values)
        {
            if let Some(Ok(value)) = value.map(HeaderValue::try_from) {
                headers.insert(name, value);
            }
        }
        self.endpoint
            .judge(&self.endpoint.post(body, headers).await?)
    }
}

impl Sink for Webhook {
    fn pace(&self) -> Pace {
        Pace::UNLIMITED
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
        let key = STANDARD_NO_PAD
            .decode(encoded)
            .ok()
            .filter(|key| !key.is_empty());
        let keyed = key
            .and_then(|key| Hmac::new_from_slice(&key).ok())
            .ok_or_else(|| {
                Problem::new("`secret` must be whsec_ and a key in base64")
                    .hint("make one with: echo whsec_$(openssl rand -base64 32)")
            })?;
        Ok(Self { secret, keyed })
    }
}
