"""No credential. The request stays as it is."""

from gateway.config.auth import NoAuth
from gateway.credentials.auth import Presented
from gateway.credentials.auth.auth_type import AuthType, stateless

AUTH_TYPE = AuthType(settings=NoAuth, start=stateless(lambda auth, request, secret: Presented(request)))
