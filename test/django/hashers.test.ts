import { describe, Effect, expect, it } from "#test/effect"
import { Password } from "effect-session"
import { has } from "../support/engines.js"
import { python } from "../support/needs.js"
import { exec } from "../support/servers.js"

// Longer than bcrypt's 72 bytes, so that the forms that cut a password differ from those that do not. The 72nd ends a
// character.
const password = "pässword 😀 ab ".repeat(8)

const django = (...args) =>
  Effect.promise(async () => {
    const { stdout } = await exec(python, ["-B", "test/django/hashers.py", ...args])
    return JSON.parse(stdout)
  })

describe.skipIf(!has.hashers)("with Django's own hashers", () => {
  it.live("each side accepts the other's hashes, and Django sees no need to replace ours", () =>
    Effect.gen(function* () {
      const { hashLength, iterations, made } = yield* django("make", password)
      const ours = {
        pbkdf2_sha256: Password.pbkdf2({ iterations }),
        pbkdf2_sha1: Password.pbkdf2({ iterations, digest: "sha1" }),
        argon2: Password.argon2({ form: "django", hashLength }),
        bcrypt_sha256: Password.bcrypt({ form: "django-sha256" }),
        bcrypt: Password.bcrypt({ form: "django" })
      }
      const hashes = []
      for (const [algorithm, hasher] of Object.entries(ours)) {
        expect(yield* Password.verify(password, made[algorithm]), algorithm).toBe(true)
        expect(yield* Password.verify(`x${password}`, made[algorithm]), algorithm).toBe(false)
        expect(hasher.isOutdated(made[algorithm]), algorithm).toBe(false)
        const hash = yield* Password.hash(password, [hasher])
        expect(hash.split("$")[0]).toBe(algorithm)
        hashes.push(hash)
      }
      expect(yield* django("judge", password, ...hashes)).toEqual(hashes.map(() => ({ matches: true, kept: true })))
    })
  )
})
