"""Answers may gain fields, and today's models and client still read them."""

import json

import pytest

from tbma import models
from tbma.errors import InvalidInputError
from tbma_device import Client

BY_FUNCTION = {"results", "mse", "mse_theory", "coverage", "intervals", "held"}


def grown(answer):
    """Add a field to every object in an answer."""
    if isinstance(answer, list):
        return list(map(grown, answer))
    if not isinstance(answer, dict):
        return answer
    return {key: it if key in BY_FUNCTION else grown(it) for key, it in answer.items()} | {"new": 1}


def test_the_models_of_answers_pass_over_unknown_fields(network):
    net = network(devices=1, detector="bayes", channel={"fading": "rayleigh"}, seed=1)
    answers = {
        models.Joined: net.put("/devices/a").json(),
        models.RoundSummary: net.report(0, a=1).json(),
        models.Round: net.closed(0),
        models.NetworkList: net.read(f"{net.server}/v1/networks"),
        models.MemberPage: net.read("/devices"),
        models.ParticipantPage: net.read("/rounds/0/devices"),
        models.Summary: net.read("/summary"),
        models.Problem: net.get("/rounds/9").json(),
    }
    assert answers[models.Summary]["items"]
    for model, answer in answers.items():
        newer = grown(answer)
        assert model(**newer) == model.model_validate_json(json.dumps(newer)) == model(**answer)


@pytest.mark.parametrize("settings", [{"new": 1}, {"channel": {"new": 1}}])
def test_settings_still_refuse_them(settings):
    with pytest.raises(InvalidInputError, match="new"):
        models.Settings.checked(**settings)


async def test_a_join_passes_over_them(network, monkeypatch):
    net = network(devices=1)
    async with Client(net.server, net.name) as client:
        seats, request = await client.join("a"), client.request

        async def newer(*arguments):
            return grown(await request(*arguments))

        monkeypatch.setattr(client, "request", newer)
        assert await client.join("a") == seats
