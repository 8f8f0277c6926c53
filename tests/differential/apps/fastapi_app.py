"""FastAPI. A body that is no form is read as JSON, whatever its type."""

from fastapi import FastAPI, Request, Response
from reporting import MERGED_TYPES, json_object, report

app = FastAPI()


@app.api_route("/{path:path}", methods=["GET", "HEAD", "OPTIONS", "POST", "PUT", "PATCH", "DELETE"])
async def view(request: Request):
    data = await request.body()
    async with request.form() as form:
        body = {name: str(value) for name, value in form.items()} or json_object(data)
    query = dict(request.query_params)
    report(
        request.headers,
        sent=f"{request.method} {request.scope['raw_path'].decode('latin-1')}",
        method=request.method,
        host=request.headers["Host"],
        path=request.scope["path"],
        query=query,
        body=body,
        params=body | query if request.headers.get("Content-Type") in MERGED_TYPES else query,
    )
    return Response()
