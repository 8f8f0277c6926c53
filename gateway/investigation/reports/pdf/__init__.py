"""Lays a report out as a PDF. It runs in a process of its own, so the gateway never imports reportlab.

- `__main__`: reads the report from stdin and writes the PDF to stdout.
- `layout`: arranges the title, figures, tables and checkpoints. `charts` draws the charts.
- `sheet`: the pages, with fonts, text wrapping and page breaks.
- `values`: formats numbers and times.
"""
