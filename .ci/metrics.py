"""Scrapes a running freshair, and parses the page with PyPI's prometheus-client."""

import re
import subprocess
import sys
import time
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

NAME: str = 'a "quoted\\ name}'


def scrape(url: str) -> dict[str, list]:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=30) as answer:
        page = answer.read().decode()
    return {family.name: family.samples for family in text_string_to_metric_families(page)}


def main(program: str, folder: str) -> None:
    command = [program, "run", "--clock", "virtual", "--slots", "100000000", "--out", folder]
    command += ["--metrics", "0", "--set", f"sensor.arm.name='{NAME}'"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            assert run.stderr is not None
            url = next(found[0] for line in run.stderr if (found := re.search(r"http://\S+", line)))
            while (families := scrape(url))["freshair_slots"][0].value == 0:
                time.sleep(0.1)
        finally:
            run.terminate()
            run.wait()
    for family in ["freshair_age_seconds", "freshair_misses", "freshair_snr_db"]:
        assert families[family][0].labels == {"sensor": NAME}, families[family]
    decode = [one for one in families["freshair_stage_seconds"] if one.labels["stage"] == "decode"]
    counts = [one.value for one in decode if one.name.endswith("_bucket")]
    assert counts == sorted(counts) and counts[-1] == families["freshair_slots"][0].value, counts
    print("prometheus-client reads the metrics")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2])
