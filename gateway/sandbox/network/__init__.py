"""The network of a sandbox, in which the only way out is the gateway.

The sandbox has a network namespace with nothing but loopback. Its *entrances* are listening sockets that are
made inside that namespace and served outside it, by threads of `gateway run`.

- `network` puts the parts together, and is all that the rest of the package uses.
- `plan` chooses the entrances and their addresses, and `namespace` makes sockets inside.
- `names` answers DNS queries with those addresses.
- `relay` brings each connection to the gateway, bound to the run's token. `sniffing` finds the host that a
  client wants, `serving` accepts connections, and `copying` moves their bytes.
- `capture` does the same for a Kubernetes pod, whose nftables rules redirect the agent's traffic to it.
  `forwarding` does it for an agent whose token rotates in a file.
- `publishing` leads the other way, from a port on the host's loopback.
- `roots` adds the gateway's CA to the system's and Java's stores. `runtimes` does as much for Node, and for
  Python, inside which `python_roots` runs.
"""
