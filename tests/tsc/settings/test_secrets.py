import pytest

from tests.support.site_files import BASE, faults
from tsc.settings.loader import parse_site
from tsc.settings.secrets import Secret


def site_with(password, folder="."):
    return parse_site(f"{BASE}mqtt: {{username: site, password: {password}}}", folder)


def test_a_file_beside_the_site_file_is_read_without_its_line_end(tmp_path):
    (tmp_path / "word").write_bytes(b"\xef\xbb\xbfopen sesame\r\n")
    site = site_with("{file: word}", tmp_path)
    assert (site.settings.mqtt.password.reveal(), site.warnings) == ("open sesame", ())


def test_an_unset_variable_warns_and_a_set_one_is_read(monkeypatch):
    monkeypatch.delenv("BROKER_WORD", raising=False)
    site = site_with("{env: BROKER_WORD}")
    assert "BROKER_WORD is not set" in site.warnings[0].text
    monkeypatch.setenv("BROKER_WORD", "sesame")
    assert site.settings.mqtt.password.reveal() == "sesame"


@pytest.mark.parametrize("word", ["sesame", "0x5E5A", "73.370", "007007"])
def test_plain_text_works_and_warns_but_is_never_shown(word):
    site = site_with(word)
    assert site.settings.mqtt.password.reveal() == word
    assert "prefer {file: PATH}" in site.warnings[0].text
    assert word not in f"{site!r} {site.settings.mqtt.password} {site.settings.model_dump_json()}"


@pytest.mark.parametrize("password", ["[sesame]", "{text: sesame}", "{file: a, env: sesame}", "*sesame", "'sesame"])
def test_errors_do_not_show_it(password):
    assert "sesame" not in str(faults(f"{BASE}mqtt: {{username: site, password: {password}}}"))


@pytest.mark.parametrize(("content", "reason"), [(None, "cannot be read"), (b"\n", "is empty"), (b"\xe9", "not UTF-8")])
def test_an_unusable_file_says_why(tmp_path, content, reason):
    if content:
        (tmp_path / "word").write_bytes(content)
    with pytest.raises(ValueError, match=reason):
        Secret(file=tmp_path / "word").reveal()


@pytest.mark.parametrize(
    ("remote", "cure"),
    [
        (" {host: a, secret:sesame}", "put a space after each colon"),
        (" {host: a, secret=sesame}", "put a space after each colon"),
        (" {host: a, secret sesame}", "put a space after each colon"),
        (" {host: a, secret: 0123456789abcdef,sesame}", "quotes round a secret that holds a comma"),
        ("\n    host: a\n    port: 8330\n      secret:sesame", "port: a secret has run into this value"),
    ],
)
def test_a_slip_in_the_punctuation_does_not_show_it(remote, cure):
    lines = faults(f"{BASE}remotes:\n  valley:{remote}")
    assert cure in str(lines) and "sesame" not in str(lines)


@pytest.mark.parametrize("word", ["sesame", "ab12cd34ef56ab12cd34", "AB12CD34EF56AB12CD34", "$SESAME"])
def test_a_secret_in_the_place_of_its_variable_is_not_shown(word):
    (warning,) = site_with(f"{{env: {word}}}").warnings
    assert "is not set; give its name alone" in warning.text and word not in warning.text


@pytest.mark.parametrize("word", ["/etc/mpt-tsc/word", "valley.secret", "file:/etc/word", "${BROKER_WORD}", "$WORD"])
def test_a_path_or_variable_that_is_taken_for_the_secret_is_pointed_out(word):
    (warning,) = site_with(f"'{word}'").warnings
    assert "is used as the secret itself" in warning.text and word not in warning.text


def test_file_and_env_may_be_in_any_letter_case(tmp_path):
    assert site_with("{File: word}", tmp_path).settings.mqtt.password == Secret(file=tmp_path / "word")
    assert site_with("{ENV: WORD}").settings.mqtt.password == Secret(env="WORD")


def test_spaces_round_a_remotes_secret_do_not_count_since_the_link_drops_them(monkeypatch):
    monkeypatch.setenv("WORD", "sesame".center(20))
    assert "could be guessed" in faults(BASE + "remote_receiver: {secret: {env: WORD}}")[0]
