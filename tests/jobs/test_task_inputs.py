import base64
import json

import pytest

from support.sandbox import attempts, provider
from zora_py import RequestError
from zora_py.testing import Refuse, Say

CITY = {"type": "object", "properties": {"city": {"type": "string"}}, "required": ["city"]}
PNG = b"\x89PNG\r\n\x1a\n" + bytes(range(256))


def test_an_answer_is_repaired_until_it_fits_the_schema(zora, vendor):
    model = vendor(
        Say("Paris!"), Say('{"city": 75}'), Say('Here:\n```json\n{"city": "Paris"}\n```')
    )
    zora.start(provider("a", model))
    (zora.work / "city.json").write_text(json.dumps(CITY), encoding="utf-16")

    done = zora.cli("run", "Name a city.", "--schema", "city.json")

    assert done.stdout == '{"city": "Paris"}\n'
    assert "at $.city, 75 is not of type 'string'" in model.requests[-1].user_texts[-1]


def test_repairs_are_bounded_and_then_the_next_provider_is_tried(zora, vendor):
    stubborn = vendor(Say("Paris!"))
    zora.start(provider("a", stubborn), provider("b", vendor(Say('{"city": "Paris"}'))))

    job = zora.run(schema=CITY)

    assert attempts(job) == [("a", "bad_request"), ("b", None)]
    assert len(stubborn.requests) == 3


def test_an_agent_is_given_the_schema_in_its_prompt(zora):
    zora.install("agent", """print('{"city": "%s"}' % ('"required"' in open(0).read()))""")
    zora.start({"name": "agent", "type": "command", "command": ["agent"]})

    assert zora.run(schema=CITY).result == '{"city": "True"}'


@pytest.mark.parametrize(
    ("schema", "complaint"),
    [({"type": "objet"}, r"At \$.type"), ({"$ref": "http://127.0.0.1:1/s"}, "is not fetched")],
)
def test_a_bad_schema_is_refused_at_submission(zora, vendor, schema, complaint):
    zora.start(provider("a", vendor()))

    with pytest.raises(RequestError, match=complaint):
        zora.submit(schema=schema)


def test_variables_fill_the_task_once_and_a_missing_one_is_named(zora, vendor):
    zora.start(provider("a", vendor()))

    filled = zora.cli("run", "--json", "{{a}} and {{ b }}", "--var", r"a={{b}}\1", "--var", "b=x=y")
    missing = zora.cli("run", "Hi {{name}}", "--var", "nmae=x")

    assert json.loads(filled.stdout)["task"] == r"{{b}}\1 and x=y"
    assert (missing.returncode, 'Did you mean "nmae"?' in missing.stderr) == (2, True)
    assert zora.run("A template: {{title}}").task == "A template: {{title}}"


def test_attachments_outlive_their_files_a_restart_and_a_handoff(zora, vendor):
    (zora.work / "notes.txt").write_text("Café notes", encoding="utf-16")
    (zora.work / "picture.jpg").write_bytes(PNG)
    second = vendor(Refuse("quota"), Say("Seen."), protocol="anthropic")
    zora.start(provider("a", vendor(Refuse("auth"))), provider("b", second))
    zora.cli("run", "--detach", "Look.", "--attach", "notes.txt", "--attach", "picture.jpg")
    job = zora.await_status(zora.client.job("last"), "waiting")
    for path in zora.work.iterdir():
        path.unlink()

    zora.stop()
    zora.start().reset_provider("b")

    assert zora.finish(job).attachments == ("notes.txt", "picture.jpg")
    assert base64.b64encode(PNG).decode() in str(second.requests[-1].body)
    assert "image/png" in str(second.requests[-1].body)
    assert second.requests[-1].user_texts[-1] == "Look.\n\nThe file notes.txt:\nCafé notes"


@pytest.mark.parametrize(
    ("attachment", "complaint"),
    [
        ("/no/such/file", "there is no such file"),
        ({"name": "a.zip", "data": base64.b64encode(b"PK\x03\x04\0\0").decode()}, "is not text"),
        ({"name": "a.png", "data": "not base64!"}, "is not base64"),
        ({"name": "a.png"}, "either a path or data"),
    ],
)
def test_a_bad_attachment_is_explained(zora, vendor, attachment, complaint):
    zora.start(provider("a", vendor()))

    with zora.http() as http:
        reply = http.post("/api/jobs", json={"task": "Look.", "attachments": [attachment]})

    assert (reply.status_code, complaint in reply.json()["error"]["message"]) == (400, True)


@pytest.mark.parametrize(
    ("start", "media_type"),
    [
        (b"\xff\xd8\xff\xe0", "image/jpeg"),
        (b"GIF87a", "image/gif"),
        (b"GIF89a", "image/gif"),
        (b"RIFF\0\0\0\0WEBP", "image/webp"),
    ],
)
def test_an_image_is_sent_as_what_it_is_whatever_its_name(zora, vendor, start, media_type):
    (zora.work / "picture.png").write_bytes(start + b" made up")
    zora.start(provider("a", model := vendor(), vision=True))

    zora.run(attachments=[zora.work / "picture.png"])

    assert f"data:{media_type};base64," in model.requests[0].content.decode()
