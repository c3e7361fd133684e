from support.sandbox import provider


def test_the_command_gets_the_notice_in_variables_too(zora, vendor):
    script = f'echo "$ZORA_EVENT|$ZORA_JOB_ID|$ZORA_TITLE|$ZORA_MESSAGE" > {zora.work}/told'
    zora.start(provider("a", vendor()), notifications={"command": ["sh", "-c", script]})

    job = zora.run()

    assert zora.await_file("told").startswith(f"done|{job.id}|Zora finished a job|Hello.")
