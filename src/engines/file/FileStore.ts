/**
 * Sessions as files in one directory, for a single machine with no database. Any number of processes may share it.
 */
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type { SessionConfigError } from "../../session/SessionError.js"
import { expiryFirst } from "../../driver/driver.js"
import { driverLayer } from "../../store/layer.js"
import { standard } from "../../store/preset.js"
import type { SessionStore } from "../../store/SessionStore.js"
import type { UserSessions } from "../../store/UserSessions.js"
import type { Options as StoreOptions } from "../../settings/settings.js"
import { checkDirectory, fileDriver } from "./fileDriver.js"

/** Options for `layer`. */
export interface Options extends StoreOptions {
  /** `SESSION_FILE_PATH`: an existing directory on a local POSIX file system. No default. */
  readonly directory?: string | undefined
}

/**
 * Keeps each session in a file. Finding a user's sessions reads them all.
 *
 * @example
 * ```ts
 * import * as FileStore from "effect-session/FileStore"
 *
 * export const Sessions = FileStore.layer({ directory: "/var/lib/myapp/sessions" })
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<SessionStore | UserSessions, SessionConfigError> =>
  driverLayer(options, standard, ({ limits }) =>
    Effect.map(checkDirectory(options.directory, limits.timeout), (directory) =>
      fileDriver(directory, "session-", expiryFirst)
    )
  )
