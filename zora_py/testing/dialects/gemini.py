"""Google's side of the Gemini API."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from zora_py.core.messages import Json
from zora_py.testing.dialects import dialect
from zora_py.testing.dialects.dialect import (
    Dialect,
    Stream,
    event,
    fields_named,
    pieces,
    require,
    text_of,
)
from zora_py.testing.script import Received, Say

_ERRORS = {
    "auth": (400, "INVALID_ARGUMENT", "API key not valid. Please pass a valid API key."),
    "quota": (429, "RESOURCE_EXHAUSTED", "You exceeded your current quota."),
    "rate_limit": (429, "RESOURCE_EXHAUSTED", "You exceeded your current quota."),
    "overloaded": (503, "UNAVAILABLE", "This model is currently experiencing high demand."),
    "context_length": (400, "INVALID_ARGUMENT", "The input token count exceeds the maximum."),
    "model_unavailable": (404, "NOT_FOUND", f"models/{dialect.MODEL} is not found."),
    "bad_request": (400, "INVALID_ARGUMENT", "The request is not valid."),
    "content_filter": (400, "INVALID_ARGUMENT", "The prompt was blocked by the content policy."),
}
_QUOTA_IDS = {
    "quota": "GenerateRequestsPerDayPerProjectPerModel",
    "rate_limit": "GenerateRequestsPerMinutePerProjectPerModel",
}
_USAGE = {
    "promptTokenCount": dialect.INPUT_TOKENS,
    "candidatesTokenCount": dialect.OUTPUT_TOKENS,
    "totalTokenCount": dialect.INPUT_TOKENS + dialect.OUTPUT_TOKENS,
}
_PLACEHOLDER_SIGNATURE = "skip_thought_signature_validator"


class GeminiDialect(Dialect):
    turn_route = (
        rf"(/v1|/v1beta|{dialect.VERTEX}/publishers/google)/models/[^/:]+:(streamG|g)enerateContent"
    )
    listing_route = "/v1(beta)?/models"

    def wants_stream(self, request: Received) -> bool:
        return ":streamGenerateContent" in request.path

    def key_in(self, headers: Mapping[str, str]) -> str:
        return headers.get("x-goog-api-key") or super().key_in(headers)

    def read(self, request: Received) -> Received:
        body = request.body
        require(body.get("contents"), "contents is not specified")
        _check_pairs(body["contents"])
        self._check_signatures(body["contents"])
        from_user = [p for c in body["contents"] if c.get("role") != "model" for p in c["parts"]]
        declared = [
            d for tool in body.get("tools", []) for d in tool.get("functionDeclarations", [])
        ]
        for name in (declaration["name"] for declaration in declared):
            require(re.fullmatch(r"[a-zA-Z_][\w.:-]{0,63}", name), f"Invalid function name {name}.")
        return replace(
            request,
            system=text_of(body.get("systemInstruction", {}).get("parts")),
            user_texts=tuple(part["text"] for part in from_user if "text" in part),
            results=tuple(
                "".join(map(str, response["response"].values()))
                for response in fields_named("functionResponse", from_user)
            ),
            tools=tuple(declaration["name"] for declaration in declared),
            attachments=tuple(file["mimeType"] for file in fields_named("inlineData", from_user)),
            signatures=tuple(
                signature
                for content in body["contents"]
                for signature in fields_named("thoughtSignature", content["parts"])
                if signature != _PLACEHOLDER_SIGNATURE
            ),
        )

    def _check_signatures(self, contents: list[Json]) -> None:
        """Since the user last wrote, the first call of each step must carry its signature."""
        for content in reversed(contents):
            if content.get("role") != "model" and fields_named("text", content["parts"]):
                return
            for part in [part for part in content["parts"] if "functionCall" in part][:1]:
                signature = part.get("thoughtSignature")
                is_ours = signature == _PLACEHOLDER_SIGNATURE or self.has_signed(signature)
                require(is_ours, "Function call is missing a valid thought_signature.")

    def stream(self, say: Say) -> Stream:
        parts = [{"text": piece, "thought": True} for piece in pieces(say.thinking)]
        parts += [{"text": piece} for piece in pieces(say.text)]
        content = [event(_reply([part])) for part in (*parts, *self._calls(say))]
        return Stream(content, [event(_reply([{"text": ""}], say))])

    def whole(self, say: Say) -> Json:
        return _reply([*([{"text": say.text}] if say.text else []), *self._calls(say)], say)

    def _calls(self, say: Say) -> Iterator[Json]:
        for position, call in enumerate(say.calls):
            part: Json = {"functionCall": {"name": call.tool, "args": call.arguments}}
            if position == 0:
                part["thoughtSignature"] = self.sign("c2ln")
            yield part

    def listing(self) -> Json:
        methods = ["generateContent"]
        return {
            "models": [{"name": f"models/{dialect.MODEL}", "supportedGenerationMethods": methods}]
        }

    def error(self, kind: str, message: str | None = None) -> tuple[int, Json]:
        code, status, usual = _ERRORS[kind]
        error: Json = {"code": code, "message": message or usual, "status": status}
        if kind in _QUOTA_IDS:
            violations = [{"quotaId": _QUOTA_IDS[kind]}]
            error["details"] = [
                {"@type": "type.googleapis.com/google.rpc.QuotaFailure", "violations": violations}
            ]
        return code, {"error": error}


def _reply(parts: list[Json], finished: Say | None = None) -> Json:
    candidate: Json = {"content": {"role": "model", "parts": parts}, "index": 0}
    if finished is None:
        return {"candidates": [candidate], "modelVersion": dialect.MODEL}
    candidate["finishReason"] = "MAX_TOKENS" if finished.hits_output_limit else "STOP"
    return {"candidates": [candidate], "modelVersion": dialect.MODEL, "usageMetadata": _USAGE}


def _check_pairs(contents: list[Json]) -> None:
    unanswered: list[str] = []
    for content in contents:
        require(content.get("parts"), "contents.parts must not be empty.")
        require(
            [response["name"] for response in fields_named("functionResponse", content["parts"])]
            == unanswered,
            "The function response parts must match the function call parts of the turn before.",
        )
        unanswered = [call["name"] for call in fields_named("functionCall", content["parts"])]
    require(not unanswered, "A function call turn must be followed by its responses.")
