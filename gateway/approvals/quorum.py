"""Whether an answer comes from one more person.

An answer may come from its key's holder or from any of the key's makers. One that a share allows also stands
for whoever shared the agent. Two answers count as two only if nobody could have given both.

A key's *makers* are the user who created it and the makers of the key that they used. A rotated key, a token,
a session and a sign-in link inherit them. The built-in admin is never a maker, because every key descends
from its key. Where one named approver is enough, a key counts only if its makers are named too. In a larger
quorum, a maker who is not named can supply one answer and no more. All keys whose maker is unknown count as
one person.
"""

from gateway.approvals.approval import Approval
from gateway.errors import GatewayError
from gateway.identity.makers import UNKNOWN_MAKER, KeyMakers
from gateway.identity.principal import Principal

_REMEDY = "The built-in admin can make you a key that counts: gateway keys create --user"


def objection_to(principal: Principal, approval: Approval, makers: KeyMakers) -> GatewayError | None:
    """Gives the error to refuse this caller's approval with if their key does not count, or None.

    The caller has checked that the user may approve.
    """
    unnamed = sorted(set(principal.key_made_by) - {*approval.approvers, UNKNOWN_MAKER})
    # With a larger quorum, the check further down keeps someone who is not named from deciding alone.
    if unnamed and approval.approvers and approval.quorum == 1:
        return GatewayError(
            "INSUFFICIENT_SCOPE",
            f"The rule {approval.rule} leaves this to {', '.join(approval.approvers)}, and your key was "
            f"made by {unnamed[0]}, who could use it too. {_REMEDY} {principal.id}",
            approvers=list(approval.approvers),
            key_made_by=unnamed,
        )
    people, share = {principal.id, *principal.key_made_by}, approval.share_behind(principal)
    sharers = {share.owner_id, *share.made_by} if share else set()
    for answer in approval.answers:
        if answer.verdict != "approve" or answer.user_id is None:
            continue
        made_by = makers.of_any_key(answer.user_id) if answer.key_made_by is None else answer.key_made_by
        if shared := sorted(people & {answer.user_id, *made_by}):
            who = "An unknown person" if shared == [UNKNOWN_MAKER] else shared[-1]
            is_mended_by_new_key = principal.id not in shared
            advice = f"{_REMEDY} {principal.id}" if is_mended_by_new_key else "Someone else must approve."
            return GatewayError(
                "CONFLICT",
                f"This needs {approval.quorum} different people. {who} holds or made both your key and the "
                f"one that {answer.user_id} approved with, so the two count as one. {advice}",
                status=approval.status,
                key_made_by=shared,
            )
        if (people | sharers) & {answer.user_id, *made_by, *answer.shared_by}:
            return GatewayError(
                "CONFLICT",
                f"This needs {approval.quorum} different people, and whoever shares an agent counts as one "
                f"with those whom they share it with. {answer.user_id} has approved, so someone else must.",
                status=approval.status,
                reason="shared",
            )
    return None
