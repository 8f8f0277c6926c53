"""Requests that wait for a person, and the grants that release them.

A request that policy will not decide alone opens an *approval*, and its connection is *held* for a while.
The approval has a *binding*, by which the same request is known when it comes again, and a *preview*, which
is what the person reads. Their *answers* make a *grant*, which lets one request through, and perhaps a
*window*, which lets the agent through that rule for a time.

`approvals` is the agent's side and `inbox` the person's. Both work on the `store`.
"""
