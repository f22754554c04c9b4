// Reads text from Effect 3's `Config`. Effect 4's twin has the same exports.
import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"

/** The text under a name, if it is set. Fails only when the source cannot be read. */
export const readText = (name: string): Effect.Effect<string | undefined, unknown> =>
  Effect.map(Config.option(Config.string(name)), Option.getOrUndefined)
