"""Runs dolma's paragraph deduper on one thread. Usage: dolma_peer.py INPUT WORK_DIRECTORY

The input lies in a directory `documents`, and dolma writes its spans to `attributes` beside that.
Importing the package would download data, so only its native module is loaded. That makes an AWS
client, so run this under scripts/without-network, with AWS_EC2_METADATA_DISABLED=true.
"""

import importlib.util
import json
import shutil
import sys
import sysconfig
from pathlib import Path

documents, work = Path(sys.argv[1]), Path(sys.argv[2])
# dolma skips an input whose output is there.
shutil.rmtree(documents.parent.with_name("attributes"), ignore_errors=True)
work.mkdir()

[library] = Path(sysconfig.get_path("platlib"), "dolma").glob("dolma.*.so")
specification = importlib.util.spec_from_file_location("dolma", library)
assert specification is not None
settings = {
    "documents": [str(documents)],
    "work_dir": {"input": str(work / "input"), "output": str(work / "output")},
    "dedupe": {"name": "lines", "paragraphs": {"attribute_name": "seen"}, "skip_empty": True},
    "bloom_filter": {
        "file": str(work / "filter"),
        "read_only": False,
        "size_in_bytes": 0,
        "estimated_doc_count": 800_000,
        "desired_false_positive_rate": 1e-4,
    },
    "processes": 1,
}
importlib.util.module_from_spec(specification).deduper_entrypoint(json.dumps(settings))
