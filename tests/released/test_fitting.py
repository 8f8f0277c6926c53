"""The released module `gateway.approvals.fitting` works, although its parts live in two others."""

from gateway.approvals.fitting import MAX_DEPTH, fit


def test_fit_still_masks_and_cuts():
    assert fit({"note": "a secret"}, 400, lambda text: text.replace("secret", "*")) == ({"note": "a *"}, True)
    shown, is_whole = fit("x" * 1000, 400, str)
    assert not is_whole and shown.endswith("more characters]")
    assert MAX_DEPTH == 16
