import { Effect, Predicate } from "effect"
import { badSetting } from "../session/errors.js"
import type { SessionConfigError } from "../session/SessionError.js"

// npm's latest of the Effect packages is for Effect 4, so every line pins its version.
const installs = {
  redis: "redis@6",
  "memcache-client": "memcache-client@1",
  "@effect/sql-pg": "@effect/sql@0.52 @effect/sql-pg@0.53",
  "@effect/sql-mysql2": "@effect/sql@0.52 @effect/sql-mysql2@0.53",
  "@effect/sql-sqlite-node": "@effect/sql@0.52 @effect/sql-sqlite-node@0.53"
} as const

/** Imports an optional peer, or fails with the line that installs it. */
export const optional = <A>(
  name: keyof typeof installs,
  load: () => Promise<A>
): Effect.Effect<A, SessionConfigError> =>
  Effect.catchAll(Effect.tryPromise(load), ({ error }) =>
    Predicate.hasProperty(error, "code") && error.code === "ERR_MODULE_NOT_FOUND"
      ? Effect.fail(badSetting(name, `is not installed. Run: npm install ${installs[name]}`))
      : Effect.die(error)
  )
