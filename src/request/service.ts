// The tag of the current session. It stands alone, because an API's contract names it, and a browser imports that.
import * as Context from "#effect/Context"

/** The brand of `CurrentSession`. */
export const TypeId: unique symbol = Symbol.for("effect-session/CurrentSession")

/** The session of the request being handled, which the middleware provides and this module's functions use. */
export interface CurrentSession {
  readonly [TypeId]: typeof TypeId
}

/** The tag for the current session. */
export const CurrentSession: Context.Key<CurrentSession, CurrentSession> = Context.Service(
  "effect-session/CurrentSession"
)
