"""The model calls whose usage the gateway does not read: those over gRPC, and those on some sockets."""

import re

from gateway.errors import GatewayError
from gateway.policy.action import Action
from gateway.policy.paths import readings
from gateway.runs.calls import ModelCalls
from gateway.util.percent import unquote

# The services of the Gemini API, Vertex AI and xAI that run a model. Counting tokens costs nothing.
_SERVICES = (
    r"google\.ai\.generativelanguage\.\w+\.(?:Generative|Text|Discuss|Prediction)Service",
    r"google\.cloud\.aiplatform\.\w+\.PredictionService",
    r"xai_api\.(?:Chat|Sample|Image|Embedder)",
)
_MODEL_CALL = re.compile(rf"/(?:{'|'.join(_SERVICES)})/(?!Count\w*Tokens$)", re.IGNORECASE)
# OpenAI's translations and live sessions, and Gemini's Live API.
_MODEL_SOCKET = re.compile(r"/realtime/+translations|/live/+sessions|bidigenerate", re.IGNORECASE)


def refuse_socket_under_budget(calls: ModelCalls, action: Action, run_id: str | None) -> None:
    """Raises LIMIT_EXCEEDED for the opening of such a socket, if a budget on tokens or cost applies to it."""
    if (
        action.service
        and any(map(_MODEL_SOCKET.search, readings(action.path)))
        and calls.is_usage_bounded(action.agent, run_id)
    ):
        message = (
            "A budget on tokens or cost applies, and the gateway cannot count what a model uses on this "
            "socket. Ask your user for an agent whose budget is on requests."
        )
        raise GatewayError("LIMIT_EXCEEDED", message)


def refuse_under_budget(calls: ModelCalls, action: Action, run_id: str | None) -> None:
    """Raises LIMIT_EXCEEDED for a gRPC call of a model, if a budget on tokens or cost applies to it."""
    if _MODEL_CALL.search(unquote(action.path)) and calls.is_usage_bounded(action.agent, run_id):
        message = (
            "A budget on tokens or cost applies, and the gateway cannot count a model call that is made over "
            'gRPC. Make it over HTTP: Google\'s libraries take transport="rest".'
        )
        raise GatewayError("LIMIT_EXCEEDED", message)
