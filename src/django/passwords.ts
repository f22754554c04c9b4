/**
 * The hash that each version of Django keeps. At a login Django replaces any hash that its first hasher would not have
 * made, a stronger one included, and the new hash ends the user's other sessions.
 */
import * as Effect from "#effect/Effect"
import { allAfter, type Hashers } from "../password/hasherList.js"
import { pbkdf2 } from "../password/pbkdf2.js"
import type { Site } from "../settings/djangoSite.js"

const iterations: Readonly<Record<string, number>> = {
  "3.1": 216_000,
  "3.2": 260_000,
  "4.0": 320_000,
  "4.1": 390_000,
  "4.2": 600_000,
  "5.0": 720_000,
  "5.1": 870_000,
  "5.2": 1_000_000,
  "6.0": 1_200_000,
  "6.1": 1_500_000,
  "6.2": 1_800_000
}

/** Django's default `PASSWORD_HASHERS` in the site's version, or in 5.2 if that is not known. */
export const defaultHashers = ({ version = "" }: Site): Hashers => allAfter(pbkdf2({ iterations: iterations[version] }))

/** Logs when `defaultHashers` has to guess. */
export const warnIfGuessing = ({ version }: Site): Effect.Effect<void> => {
  if (version !== undefined && version in iterations) return Effect.void
  const cure =
    version === undefined
      ? "Set version (DJANGO_VERSION) on the Django session layer."
      : `The costs of Django ${version} are not known here, so give modelBackend its hashers.`
  return Effect.logWarning(
    "A password was hashed as Django 5.2 does it. Any other version will hash it again at the user's next login " +
      `there, which ends their other sessions. ${cure}`
  )
}
