// Builds the errors in SessionError.ts, and moves those that pure code throws into an effect's error channel.
import * as Effect from "#effect/Effect"
import { SessionConfigError, SessionDataError, SessionInterrupted } from "./SessionError.js"

/** Builds a `SessionConfigError` whose message starts with the setting's name. */
export const badSetting = (setting: string, problem: string): SessionConfigError =>
  new SessionConfigError({ setting, message: `${setting} ${problem}` })

/** Spells out the way from a session to one of its values, at a length that suits a log. */
export const showPath = (path: ReadonlyArray<string | number>): string => {
  const steps = path.slice(0, 12).map((step) => `[${JSON.stringify(step).slice(0, 60)}]`)
  return `session${steps.join("")}${path.length > 12 ? "…" : ""}`
}

/** Builds a `SessionDataError` whose message starts with the path. */
export const badData = (
  reason: SessionDataError["reason"],
  path: ReadonlyArray<string | number>,
  problem: string
): SessionDataError => new SessionDataError({ reason, path: [...path], message: `${showPath(path)} ${problem}` })

/** Fails with a refusal that pure session code threw, and dies with anything else. */
export const refused = (error: unknown): Effect.Effect<never, SessionDataError | SessionInterrupted> =>
  error instanceof SessionDataError || error instanceof SessionInterrupted ? Effect.fail(error) : Effect.die(error)

/** Runs pure session code, moving the refusals it throws to the error channel. */
export const attempt = <A>(evaluate: () => A): Effect.Effect<A, SessionDataError | SessionInterrupted> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(evaluate())
    } catch (error) {
      return refused(error)
    }
  })
