// The error for a command line that makes no sense, or a command that cannot be carried out.
import * as Data from "effect/Data"

/** A command could not do what it was asked. The message says why, in one line. */
export class CommandError extends Data.TaggedError("CommandError")<{ readonly message: string }> {}
