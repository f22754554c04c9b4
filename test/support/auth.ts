import { Effect, Schema } from "#test/effect"
import { Auth } from "effect-session"

/** A backend for which any text is a user, and that user's id. */
export const anyone = (name = "any") =>
  Auth.backend({ name, credentials: Schema.String, authenticate: Effect.succeedSome, getUser: Effect.succeedSome })
