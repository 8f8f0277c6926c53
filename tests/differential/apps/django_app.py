"""Django, set up for life behind a proxy. It decodes no Content-Encoding, and obeys any charset."""

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import re_path
from reporting import json_object, report


def view(request):
    is_json = request.content_type == "application/json"
    body = json_object(request.body) if is_json else request.POST.dict()
    query = request.GET.dict()
    method = request.method
    if method == "POST":
        method = request.POST.get("_method") or request.headers.get("X-HTTP-Method-Override") or method
    report(
        request.headers,
        sent=f"{request.method} {request.META['RAW_URI']}",
        method=method.upper(),
        host=request.get_host(),
        path=request.path_info,
        query=query,
        body=body,
        params=query | body,
    )
    return HttpResponse(headers={"Content-Length": "0"})


urlpatterns = [re_path("", view)]
settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"], USE_X_FORWARDED_HOST=True)
app = get_wsgi_application()
