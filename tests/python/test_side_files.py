"""Which files are side files, and cards whose front matter PyYAML reads back."""

import json

import pytest
import yaml
from test_parquet import polyroll

ROWS = [{"text": "one two"}, {"text": "three"}, {"text": "one two"}]
LINES = "".join(json.dumps(row) + "\n" for row in ROWS)


def clean(folder, files, *flags):
    """Returns the names of the files that have copies, and what was said."""
    (folder / "set").mkdir()
    for name, text in {"a.jsonl": LINES, **files}.items():
        (folder / "set" / name).write_text(text, newline="")
    listed = polyroll("similar", folder / "set", "--json", *flags).stdout.splitlines()
    said = polyroll("similar", folder / "set", "-o", folder / "out", *flags).stderr.decode()
    return {json.loads(line)["path"].rpartition("/")[2] for line in listed}, said


@pytest.mark.parametrize("name", ["state.json", "dataset_info.json", "dataset_infos.json"])
@pytest.mark.parametrize(
    ("text", "is_data"),
    [
        (json.dumps(ROWS, indent=1), True),
        (LINES, True),
        (json.dumps(ROWS[0]), True),
        (LINES.replace("{", '{"features": 1, '), True),
        (json.dumps(ROWS[0] | {"features": {}, "splits": {}}), False),
        (json.dumps(ROWS[0], indent=1), False),
    ],
)
def test_records_under_the_name_of_a_side_file_are_searched(tmp_path, name, text, is_data):
    assert (name in clean(tmp_path, {name: text})[0]) == is_data


def test_a_name_that_only_starts_like_a_side_files_is_searched(tmp_path):
    data = ["licenses.txt", "readme2", "readmes_of_github.txt"]
    side = ["LICENSE", "LICENSE-MIT", "README.md", "readme_zh.md"]
    assert clean(tmp_path, dict.fromkeys(data + side, "one two"))[0] == {"a.jsonl", *data}


def revised(folder, front):
    _, said = clean(folder, {"README.md": f"---\n{front}---\n# Card\n"})
    return (folder / "out/README.md").read_text().split("---\n")[1], said


def test_a_card_keeps_what_its_aliases_stood_for(tmp_path):
    front = """\
pretty_name: Café 日本  # stays
language: &languages [fr, "no"]
dataset_info:
  config_name: default
  splits: &splits
  - name: &name train
    num_examples: &count 3
    note: |
      Two lines, and
      "marks": [x]
    url: http://a.example/?b,c
    tags: *languages
    none:
configs:
- data_files:
  - {split: *name, path: a.jsonl}
before: *splits
counts: [*count, 4]
"""
    expected = yaml.safe_load(front)
    del expected["dataset_info"]["splits"]
    new, said = revised(tmp_path, front)
    assert yaml.safe_load(new) == expected
    assert new.startswith("pretty_name: Café 日本  # stays\n")
    assert "warning" not in said


def test_aliases_stay_while_their_anchors_do(tmp_path):
    front = "language: &languages [fr]\ntags: *languages\n"
    assert revised(tmp_path, front + "dataset_info:\n  dataset_size: 3\n")[0] == front


def test_front_matter_with_nothing_but_comments_gains_a_mapping(tmp_path):
    new, _ = revised(tmp_path, "# sizes\ndataset_info:\n  dataset_size: 3\n")
    assert new == "# sizes\n{}\n"


DOUBLING = "".join(f"k{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize("rest", ["tags: [open\n", "tags: *unknown\n", DOUBLING])
def test_a_card_that_cannot_be_revised_is_copied_with_a_warning(tmp_path, rest):
    front = f"dataset_info:\n  dataset_size: &a0 3\n{rest}"
    new, said = revised(tmp_path, front)
    assert new == front
    assert any("README.md" in line and "YAML" in line for line in said.splitlines())
