// What loading and committing work with, and what a commit tells its caller.
import type * as Effect from "#effect/Effect"
import type { Meter } from "#port/runtime"
import type { Records } from "../records/records.js"
import type { SessionError } from "../session/SessionError.js"
import type { Stored } from "../session/found.js"
import type { Settings } from "../settings/settings.js"
import type { Intent } from "./intent.js"

/** What loading and committing work with. */
export interface StoreParts {
  readonly settings: Settings
  readonly records: Records
  /** Epoch milliseconds, by the `Clock` that the layer was built with. */
  readonly now: () => number
  readonly meter: Meter
}

/** What a commit needs to know about the client that it is for. */
export interface Client {
  /** The keys that it presented, best first. */
  readonly keys: () => ReadonlyArray<string>
  /** Whether a response can still give it a cookie. */
  readonly awaitsHeaders: () => boolean
  /** Whether it has disconnected. */
  readonly isGone: () => boolean
}

/** What a commit did. `Missed` wrote nothing, because another request had got to the session first. */
export type CommitResult = { readonly _tag: "Saved"; readonly stored: Stored } | { readonly _tag: "Ended" | "Missed" }

/** Carries out an intent. The caller must be uninterruptible, up to and including its note of the result. */
export type Commit = (intent: Intent, client: Client) => Effect.Effect<CommitResult, SessionError>
