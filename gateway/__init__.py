"""Credential Gateway: a sidecar between AI agents and the APIs they call.

An *agent* sends a request with its own *token*. The gateway routes it to a *service*, describes it as an
*action*, and asks the *policy* for a *decision*. A risky action waits for an *approval*, which yields a
*grant*. The service's *credential* is then added, the *event* is synced to the *log*, and only then is the
request sent *upstream*. The reply is *scrubbed* of secrets as it is relayed. A *run* groups the actions of
one job.

People are *users*, who hold *keys* with *scopes*, own agents and credentials, and belong to a *tenant*.
That *control state* lives in the *store*. The log is a hash chain and a Merkle tree, and a *checkpoint* is
its signed head.

Start reading at `gateway.proxy.pipeline`. `gateway.app` builds the parts.
"""

from gateway import moved

__version__ = "0.2.0"

moved.install()
