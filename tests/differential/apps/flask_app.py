"""Flask behind Werkzeug's ProxyFix, with the method override that its documentation suggests."""

from flask import Flask, request
from reporting import report
from werkzeug.middleware.proxy_fix import ProxyFix

app = Flask(__name__)
app.wsgi_app = ProxyFix(app.wsgi_app, x_host=1, x_prefix=1)


@app.before_request
def view():
    parsed = request.get_json(silent=True)
    body = parsed if isinstance(parsed, dict) else request.form.to_dict()
    report(
        request.headers,
        sent=f"{request.method} {request.environ['RAW_URI']}",
        method=request.headers.get("X-HTTP-Method-Override", request.method).upper(),
        host=request.host,
        path=request.script_root + request.path,
        query=request.args.to_dict(),
        body=body,
        params=body | request.values.to_dict(),
    )
    return ""
