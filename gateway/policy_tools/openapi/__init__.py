"""Makes a service and its first rules from an OpenAPI 3 or Swagger 2 description.

The description is untrusted. Nothing that it points to is fetched, it can only make rules stricter, and the
only text taken from it is a URL, the name of a header or parameter, and paths, each checked or rewritten.

- `description.py` reads the file and lists its operations.
- `service.py` chooses the URL and the auth.
- `rules.py` finds the operations that look dangerous, and writes rules for them.
- `summaries.py` words those rules' sentences for approvers.
"""
