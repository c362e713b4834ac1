//! Getting a token over WS-Trust, and passing the gateway with it.
