// What loading and committing work with, and what a commit tells its caller.
import type * as Effect from "#effect/Effect"
import type { Meter } from "#port/runtime"
import type { Records } from "../records/records.js"
import type { SessionError } from "../session/SessionError.js"
import type { Found, Stored } from "../session/found.js"
import type { Settings } from "../settings/settings.js"
import type { Intent } from "./intent.js"
import type { ReportLoss } from "./lostLogins.js"

/** What loading and committing work with. */
export interface StoreParts {
  readonly settings: Settings
  readonly records: Records
  /** Epoch milliseconds, by the `Clock` that the layer was built with. */
  readonly now: () => number
  readonly meter: Meter
  readonly reportLoss: ReportLoss
}

/** What a request says of the client that sent it. */
export interface Caller {
  /** The keys that it presented, best first. This is not called for a session that nobody uses. */
  readonly keys: () => ReadonlyArray<string>
  /** The last of those keys, if it counts only where the others lead to nothing at all. */
  readonly guestKey: () => string | undefined
  /** Whether a key came only in the cookie that a move is replacing. */
  readonly isInOldCookie: (key: string) => boolean
  /** Whether it has disconnected. */
  readonly isGone: () => boolean
  /** Whether it is fetching a page ahead, which its user may never see. */
  readonly isPrefetch: () => boolean
}

/** The client that a commit is for. */
export interface Client extends Caller {
  /** When its request began, in epoch milliseconds. */
  readonly began: number
  /** Whether a response can still give it a cookie. */
  readonly awaitsHeaders: () => boolean
}

const no = (): boolean => false

/** Stands in for the client of a commit that answers no request. */
export const noClient: Client = {
  keys: () => [],
  guestKey: () => undefined,
  isInOldCookie: no,
  isGone: no,
  isPrefetch: no,
  began: 0,
  awaitsHeaders: no
}

/** What a commit did. `Missed` wrote nothing, because another request had got to the session first. */
export type CommitResult =
  | { readonly _tag: "Saved"; readonly stored: Stored }
  | { readonly _tag: "Ended"; readonly deleted?: Found }
  | { readonly _tag: "Missed" }

/** Carries out an intent. The caller must be uninterruptible, up to and including its note of the result. */
export type Commit = (intent: Intent, client: Client) => Effect.Effect<CommitResult, SessionError>
