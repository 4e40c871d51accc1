"""Assert that a result has findings. `test_findings` checks that each of the estimator's is asserted so."""


def fired(result, *codes):
    """Gives the text of the last."""
    texts = {finding.code: finding.text for finding in result.findings}
    assert set(codes) <= set(texts), texts
    return texts[codes[-1]]
