"""What a model is told when its turn will not do."""

from zora_py.core.events import CheckRun, Correction, Repair
from zora_py.core.failure import FailureKind
from zora_py.core.messages import Feedback
from zora_py.core.text import quoted


def feedback_on(event: Repair | Correction | CheckRun) -> Feedback:
    match event:
        case Repair(problem):
            advice = "Reply with the corrected JSON alone."
            return Feedback(f"That answer does not match the schema: {problem} {advice}")
        case CheckRun(command=command, output=output):
            return Feedback(
                f"The task is not done: the user's check, `{command}`, failed. Fix the cause, and "
                "not the check. Its output, quoted as JSON:\n" + quoted(output)
            )
        case Correction(FailureKind.LOOP, problem):
            return Feedback(
                f"You are repeating yourself in a loop. {problem} Try something different, or "
                "finish and say what is in the way. To wait for something, sleep between looks."
            )
        case Correction(problem=problem):
            return Feedback(
                f"Your last reply could not be used, and none of it was run. {problem} "
                "Try again: make a proper tool call or, if the task is finished, give your answer."
            )
