// The seal of encrypted cookies and records.
import { createCipheriv, createDecipheriv, createSecretKey, hkdfSync, randomBytes } from "#node"
import type { KeyObject } from "node:crypto"
import { revealed } from "../session/bundled.js"
import type { Seal } from "./seal.js"
import type { Secrets } from "./signing.js"

// "v1." + base64url(nonce, ciphertext, tag). The plaintext is the save time, a compression flag, then the payload.
const version = "v1."
const nonceSize = 12
const tagSize = 16
const timeSize = 6

/** Tells encrypted text from signed text, by its form alone. */
export const isEncrypted = (text: string): boolean => text.startsWith(version)

let pool: Buffer | undefined

// Drawn in bulk, because one call to the generator costs as much as the encryption.
const nonce = (): Buffer => {
  if (pool === undefined || pool.length === 0) pool = randomBytes(nonceSize * 256)
  const next = pool.subarray(0, nonceSize)
  pool = pool.subarray(nonceSize)
  return next
}

const decrypt = (key: KeyObject, box: Buffer): Buffer | undefined => {
  const decipher = createDecipheriv("aes-256-gcm", key, box.subarray(0, nonceSize))
  decipher.setAuthTag(box.subarray(-tagSize))
  const plain = decipher.update(box.subarray(nonceSize, -tagSize))
  try {
    decipher.final()
    return plain
  } catch {
    return undefined
  }
}

/** Encrypts with AES-256-GCM under a key derived from the secret and the salt. */
export const encryption = (salt: string, secrets: Secrets): Seal => {
  const keys = secrets.map((secret) =>
    createSecretKey(Buffer.from(hkdfSync("sha256", revealed(secret), salt, "cookie encryption v1", 32)))
  )
  return {
    close: ({ bytes, compressed }, savedAt) => {
      const plain = Buffer.allocUnsafe(timeSize + 1 + bytes.length)
      plain.writeUIntBE(Math.floor(savedAt), 0, timeSize)
      plain[timeSize] = compressed ? 1 : 0
      bytes.copy(plain, timeSize + 1)
      const iv = nonce()
      const cipher = createCipheriv("aes-256-gcm", keys[0] as KeyObject, iv)
      const box = Buffer.concat([iv, cipher.update(plain), cipher.final(), cipher.getAuthTag()])
      return version + box.toString("base64url")
    },
    open: (text) => {
      const box = Buffer.from(text.slice(version.length), "base64url")
      // Node skips what is not base64, so many texts would otherwise stand for one box.
      if (box.length <= nonceSize + timeSize + tagSize || version + box.toString("base64url") !== text) return undefined
      for (const [index, key] of keys.entries()) {
        const plain = decrypt(key, box)
        if (plain === undefined) continue
        const savedAt = plain.readUIntBE(0, timeSize)
        return { bytes: plain.subarray(timeSize + 1), compressed: plain[timeSize] === 1, savedAt, stale: index > 0 }
      }
      return undefined
    }
  }
}

/** Seals a record's id with its payload, so that text which was copied to another id can be told from the original. */
export const keepingId = (seal: Seal): Seal => ({
  close: ({ bytes, compressed }, savedAt, id = "") =>
    seal.close({ bytes: Buffer.concat([Buffer.from(`${id}:`), bytes]), compressed }, savedAt),
  open: (text) => {
    const opened = seal.open(text)
    if (opened === undefined) return undefined
    const colon = opened.bytes.indexOf(":")
    return { ...opened, id: opened.bytes.toString("latin1", 0, colon), bytes: opened.bytes.subarray(colon + 1) }
  }
})
