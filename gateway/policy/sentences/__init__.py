"""Says in one sentence what a request will do, from the `summary` of the rules that apply to it.

A summary has one or more *wordings*, each a *template* of words and *fields*. A sentence is made in two
steps. Its `Draft` reads the request, which needs no secret and may run in a worker. A `Composer` then masks
and quotes those values, and adds what *look-ups* have read from the service. Nothing here affects a decision,
and whatever cannot be said for certain gives the plain wording.

- `sentence`: the result. `plain` is the wording for any request, and `quoting` makes foreign text inert.
- `template`: the language. `checks` finds a rule's mistakes at load, and `filters` and `money` format values.
- `draft`: picks the wordings, by their `patterns`. `fields` reads their values, and refuses one that has two
  readings.
- `composer`: writes the sentence, and names the look-ups that it needs. `proxy.lookups` sends those.
- `commits`, `pushes`: what a git push holds, and the words for it.
- `messages`, `markup`, `mail`: a message as it will read.
"""
