// Loads the optional packages that only some engines need.
import * as Effect from "#effect/Effect"
import * as Predicate from "#effect/Predicate"
import { installs } from "#port/packages"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"

/**
 * Goes after each optional import, as `import("name").catch(absent)`, and passes the failure on. esbuild and Bun bundle
 * a package that is installed, and accept one that is not only where they see such a handler. Turbopack
 * wants the comment `turbopackOptional: true` before the name.
 */
export const absent = (error: unknown): Promise<never> => Promise.reject(error)

/** Imports an optional peer, or fails with the line that installs it. */
export const optional = <A>(
  name: keyof typeof installs,
  load: () => Promise<A>
): Effect.Effect<A, SessionConfigError> =>
  Effect.catch(Effect.tryPromise(load), ({ cause: error }) =>
    Predicate.hasProperty(error, "code") && /^(ERR_)?MODULE_NOT_FOUND$/.test(String(error.code))
      ? Effect.fail(badSetting(name, `is not installed. Run: npm install ${installs[name]}`))
      : Effect.die(error)
  )
