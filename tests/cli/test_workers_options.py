import pytest

COMMANDS = {
    "estimate": (),
    "compare": (),
    "sensitivity": ("--analyses", "omit"),
    "consistency": (),
    "trajectory": ("--orderings", 1, "--points", 2),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_checkpoint(darkfigure, command, tmp_path):
    run = (command, "uk", "--method", "chao", *COMMANDS[command], "--checkpoint", tmp_path)
    assert darkfigure(*run, "--json").json == darkfigure(*run, "--json").json
    refused = darkfigure(*run, "--level", 0.9)
    assert (refused.status, refused.out) == (2, "")
    assert "differs in --level" in refused.err


@pytest.mark.parametrize("command", [*COMMANDS, "report"])
def test_scheduler(darkfigure, command, tmp_path):
    pytest.importorskip("distributed")
    page = ("-o", tmp_path / "report.html") * (command == "report")
    refused = darkfigure(command, "uk", "--method", "chao", *page, "--scheduler", "no port")
    assert refused.status == 2
    assert "--scheduler must be an address" in refused.err
