// Finds mistyped variables. A server asks `Config` for names and cannot see these, but the command has the environment.
import { type Finding, note } from "./finding.js"

/** Every variable of ours that starts with SESSION_, less that start. */
export const variables: ReadonlyArray<string> = [
  ...["ENGINE", "CACHE", "TABLE", "KEY_PREFIX", "FILE_PATH"],
  ...["SECRET", "SECRET_FALLBACKS", "SERIALIZER", "NAMESPACE", "SPANS"],
  ...["COOKIE_AGE", "EXPIRE_AT_BROWSER_CLOSE", "SAVE_EVERY_REQUEST", "TOUCH_EVERY", "ABSOLUTE_AGE"],
  ...["NAME", "DOMAIN", "PATH", "SECURE", "HTTPONLY", "SAMESITE", "PARTITIONED"].map((name) => `COOKIE_${name}`),
  ...["MAX_SIZE", "MAX_COOKIES", "MAX_ATTEMPTS", "STORE_TIMEOUT"]
]

// A Linux desktop sets this one for its own sessions.
const isOthers = (name: string): boolean => name === "SESSION_MANAGER"

/** A note that names the SESSION_ variables which nothing here reads, if there are any. */
export const unknownVariables = (environment: NodeJS.ProcessEnv): Array<Finding> => {
  const unknown = Object.keys(environment).filter(
    (name) => name.startsWith("SESSION_") && !variables.includes(name.slice("SESSION_".length)) && !isOthers(name)
  )
  const detail = `Not read by effect-session: ${unknown.join(", ")}. Check the spelling in docs/settings.md.`
  return unknown.length > 0 ? [note("settings", detail)] : []
}
