// What a key can lead to in a store: a session, the marker of a session that has moved, or text we cannot read.
import { userIdOf } from "./reserved.js"
import type { SessionDataError } from "./SessionError.js"
import type { SessionData } from "./value.js"

/** What a store holds for one session. */
export interface StoredRecord {
  /** The encoded session, which is also its version. */
  readonly text: string
  /** Epoch milliseconds from which the record counts as gone. */
  readonly expiresAt: number
}

/** A record, and where it is. */
export interface Place {
  /** What the client presents. It is empty for a record that a listing found. */
  readonly key: string
  /** What the store files it under. */
  readonly id: string
  readonly record: StoredRecord
  /** Set during a move, for a record in the store that the site is leaving. */
  readonly inOldStore?: true
}

/** A session as it was loaded or written. */
export interface Stored extends Place {
  readonly _tag: "Stored"
  readonly data: SessionData
  /** Absent where the format keeps no time. */
  readonly savedAt: number | undefined
  /** Whether it should be sealed again, as when only a fallback secret opened it. */
  readonly stale: boolean
}

/** Why a key was replaced: by a login, by `cycleKey` or a password change, or by a flush that began a new session. */
export type MoveCause = "login" | "cycle" | "flush"

/** The marker that a rotated key leaves for a few minutes. */
export interface Moved extends Place {
  readonly _tag: "Moved"
  /** When the key moved, in epoch milliseconds. */
  readonly at: number
  readonly cause: MoveCause
  /** With the old key and the secret, this gives the new key. */
  readonly nonce: string
  /** The old session's CSRF token, so that a login or logout form that was already on its way still passes. */
  readonly csrfToken: unknown
}

/** A record that this node cannot open, though another may. It reads as an empty session, and is never written over. */
export interface Unreadable extends Place {
  readonly _tag: "Unreadable"
  /** Absent for a bad signature. */
  readonly problem: SessionDataError | undefined
}

/** Whatever a key led to. */
export type Found = Stored | Moved | Unreadable

/** Tests whether a key still leads to the session that was loaded, and for the same user. */
export const isSameSession = (base: Found | undefined, found: Found | undefined): found is Stored =>
  base?._tag === "Stored" && found?._tag === "Stored" && userIdOf(base.data) === userIdOf(found.data)
