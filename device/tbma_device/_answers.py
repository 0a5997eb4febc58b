"""What an answer means, whether the server gave it or a proxy in front of it."""

import contextlib
import email.utils
import json
import time
from typing import Any

import httpx

from tbma import errors
from tbma.errors import InvalidInputError, TbmaError, TooLargeError

_PASSING = (408, 429, 500, 502, 503, 504)
_LONGEST_RETRY_AFTER_S = 600
_ERRORS: dict[str, type[TbmaError]] = {
    kind.code: kind for name, kind in vars(errors).items() if name in errors.__all__
}


class PassingError(Exception):
    """A failure after which the same request may work, at the earliest in `retry_after_s`."""

    def __init__(self, cause: str, retry_after_s: float = 0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


def decode(response: httpx.Response) -> Any:
    """Return an answer's JSON, or raise what it stands for."""
    if response.status_code == 204:
        return None
    if response.is_success and _media_type(response) == "application/json":
        try:
            return json.loads(response.content)
        except ValueError:  # an answer that ends with its connection may have been cut short
            raise PassingError("the answer is not whole JSON") from None
    own = _own_refusal(response)
    if own and response.status_code == 500:  # a fault in the server, which the request would repeat
        raise own
    refusal = own or _foreign_refusal(response)
    if response.status_code in _PASSING:
        raise PassingError(str(refusal), _retry_after_s(response))
    raise refusal


def _media_type(response: httpx.Response) -> str:
    content_type: str = response.headers.get("content-type", "")
    return content_type.partition(";")[0].strip().lower()


def _own_refusal(response: httpx.Response) -> TbmaError | None:
    if _media_type(response) != "application/problem+json":
        return None
    try:
        problem = json.loads(response.content)
        code, detail = str(problem["code"]), problem["detail"]
    except (ValueError, KeyError, TypeError):  # proxies write problem documents too
        return None
    if code == errors.NotFoundError.code:
        return errors.NotFoundError(f"the server has no {response.url.path}; check its URL")
    extra = {"open_round": problem["open_round"]} if "open_round" in problem else {}
    return _ERRORS.get(code, TbmaError)(detail, **extra)


def _foreign_refusal(response: httpx.Response) -> TbmaError:
    status = response.status_code
    answered = f"{response.url.host} answered {status} {httpx.codes.get_reason_phrase(status)}"
    if status == 413:
        return TooLargeError(
            f"{answered} to a body of {len(response.request.content)} bytes; send less at once, "
            "or raise the proxy's limit (client_max_body_size in nginx)"
        )
    if response.is_redirect and (location := response.headers.get("location")):
        return InvalidInputError(
            f"{answered} and points to {location!a}; redirects are not followed, "
            "so give the server's final address"
        )
    if status == 500:
        return TbmaError(f"{answered}, as nginx does when it runs out of worker_connections")
    if status in _PASSING:
        return TbmaError(answered)
    return InvalidInputError(f"{answered.rstrip()}, and not as a TBMA server does")


def _retry_after_s(response: httpx.Response) -> float:
    """The header holds either seconds or a date."""
    text, seconds = response.headers.get("retry-after", "").strip(), 0.0
    with contextlib.suppress(ValueError, OverflowError):
        if text.isdecimal():
            seconds = float(text)
        elif date := email.utils.parsedate_tz(text):
            seconds = email.utils.mktime_tz(date) - time.time()
    return min(max(seconds, 0), _LONGEST_RETRY_AFTER_S)
