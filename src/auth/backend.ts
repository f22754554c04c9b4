import type * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type * as Redacted from "effect/Redacted"
import * as Schema from "#effect/Schema"
import { checkSchema } from "../session/schema.js"
import type { PermissionDenied } from "#port/authErrors"

/** One way of telling who a user is. */
export interface Backend<User, E = never, R = never> {
  /** Stored in the session, so renaming a backend logs its users out. */
  readonly name: string
  /** Gives none for credentials that are not this backend's kind. */
  readonly authenticate: (
    credentials: unknown
  ) => Option.Option<Effect.Effect<Option.Option<User>, E | PermissionDenied, R>>
  readonly getUser: (id: string) => Effect.Effect<Option.Option<User>, E, R>
  /** The user's stored password hash, for a backend that knows it. */
  passwordHash?(user: User): string | Redacted.Redacted<string>
}

/** Declares a backend, which is asked only about credentials that fit its Schema. */
export const backend = <User, A, I, E1 = never, R1 = never, E2 = never, R2 = never>(options: {
  readonly name: string
  readonly credentials: Schema.Codec<A, I>
  /** None is a wrong password and `PermissionDenied` ends the search; any other failure is an outage. */
  readonly authenticate: (credentials: A) => Effect.Effect<Option.Option<User>, E1, R1>
  /** Gives none for a user who is gone or may no longer log in. */
  readonly getUser: (id: string) => Effect.Effect<Option.Option<User>, E2, R2>
}): Backend<User, Exclude<E1, PermissionDenied> | E2, R1 | R2> => {
  checkSchema(`The backend "${options.name}"`, options.credentials)
  const decode = Schema.decodeUnknownOption(options.credentials)
  return {
    name: options.name,
    authenticate: (credentials) => Option.map(decode(credentials), options.authenticate) as never,
    getUser: options.getUser
  }
}
