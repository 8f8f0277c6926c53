"""Writes the pages in docs/reference/ from the types and data that they describe: `make docs`.

Each page has a module of its name with a `page()` function, and `pages` lists them. The other modules are
shared: `source` reads docstrings and comments, `sections` lays out the types of a YAML file, `type_words` and
`schema_words` put a Python type and a JSON schema into plain words, and `markdown` writes the tables.

A description stands beside the thing that it describes, and its links count from docs/reference/:

| Thing                                    | Its description                                               |
|------------------------------------------|---------------------------------------------------------------|
| A setting, a rule's key, a payload's key | A string on the line after the field, and the class docstring |
| An event type, a scope                   | A string on the line after it                                 |
| A command, a flag                        | Its help                                                      |
| A route                                  | Its `summary`, and its handler's docstring                    |
| A route's parameter                      | A string on the line after it, or `Meta(description=...)`     |
| An error code, a chart value             | The comment above it                                          |
| A metric                                 | Its help                                                      |
| An environment variable                  | Its entry in environment.yaml, in this folder                 |
"""
