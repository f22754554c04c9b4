/**
 * The text that Django stores for a session: signed JSON or pickles in rows, files and cookies, and bare pickles in
 * caches. Saving starts from the text that was loaded, so whatever we did not change goes back as it came.
 */
import { fromWallTime, toWallTime } from "../engines/sql/wallTime.js"
import { names } from "../session/reserved.js"
import { badData } from "../session/refusals.js"
import type { Format } from "../format/format.js"
import { safeEqual } from "../format/key.js"
import { checkSize, pack, type Seal, type Unsealed, unpack } from "../format/seal.js"
import { saltedHmac, signing } from "../format/signing.js"
import { isPlain, type SessionData } from "../session/value.js"
import type { Settings } from "../settings/settings.js"
import { type Node, unsupported } from "./python/node.js"
import { op } from "./python/opcodes.js"
import { readPickle } from "./python/pickleReader.js"
import { writePickle } from "./python/pickleWriter.js"
import { readJson, writeJson } from "./python/pyJson.js"
import { type Converter, converter } from "./python/pyValues.js"
import type { Site } from "../settings/djangoSite.js"

/** Reads JSON or a pickle, which are told apart by their first byte. */
export const readPayload = (bytes: Buffer): Node =>
  bytes[0] === op.PROTO ? readPickle(bytes) : readJson(bytes.toString("latin1"))

/** Takes apart the format from before Django 3.1, base64 of `hash:payload`, without checking the hash. */
export const splitLegacy = (text: string): readonly [hash: string, payload: Buffer] | undefined => {
  const bytes = text.includes(":") ? undefined : Buffer.from(text, "base64")
  return bytes?.[40] === 0x3a ? [bytes.toString("latin1", 0, 40), bytes.subarray(41)] : undefined
}

/** The instant at which a session expires, from any of the forms that Django stores, or `NaN` if it names none. */
const instantOf = (data: SessionData, site: Site): number => {
  const stored = data[names.expiry]
  const exact = data[names.instant]
  if (stored instanceof Date) return stored.getTime()
  if (typeof stored === "string") {
    return /(Z|[+-]\d\d:?\d\d)$/.test(stored) ? Date.parse(stored) : fromWallTime(stored, site.local)
  }
  // If Django has changed the seconds since we wrote them, the exact instant that we kept is out of date.
  return Array.isArray(exact) && exact[0] === stored ? new Date(Number(exact[1])).getTime() : NaN
}

/** Rewrites a session's expiry date in our one form, which is ISO text in UTC. */
const fromDjango = (data: SessionData, site: Site): SessionData => {
  const { [names.instant]: _, ...rest } = data
  const at = instantOf(data, site)
  return Number.isNaN(at) ? rest : { ...rest, [names.expiry]: new Date(at).toISOString() }
}

/**
 * Rewrites a session's expiry date in a form that the site reads, unless it is the date that Django itself wrote in
 * `previous`. Django reads ISO text only from 4.1, so an older site gets the seconds that are left, with the exact instant
 * beside them for our own use.
 */
const toDjango = (
  data: SessionData,
  site: Site,
  savedAt: number,
  previous: SessionData,
  isText: boolean
): SessionData => {
  const expiry = data[names.expiry]
  const at = typeof expiry === "string" ? Date.parse(expiry) : NaN
  if (Number.isNaN(at)) return data
  const old = previous[names.expiry]
  if (at === instantOf(previous, site) && (typeof old === "string" || (old instanceof Date && !isText))) {
    return { ...data, [names.expiry]: old }
  }
  if (site.readsInstants) {
    return { ...data, [names.expiry]: toWallTime(at, site.local).replace(" ", "T") + (site.local ? "" : "+00:00") }
  }
  // Zero would mean "until the browser closes".
  const seconds = Math.floor((at - savedAt) / 1000) || -1
  return { ...data, [names.expiry]: seconds, [names.instant]: [seconds, at] }
}

/** The entries of a session whose names are not text. */
const hiddenIn = (session: Node, convert: Converter): ReadonlyArray<readonly [Node, Node]> =>
  session.kind === "dict" ? session.entries.filter(([name]) => typeof convert.toValue(name) !== "string") : []

/** Django's format under any seal. A seal that keeps no time gives a `savedAt` of 0. */
const format = (seal: Seal, site: Site, pickled: boolean, compressFrom: number, { limits }: Settings): Format => {
  const newConverter = (): Converter => converter({ local: site.local, rich: pickled, limit: limits.size })
  const read = (
    unsealed: Unsealed,
    convert: Converter
  ): { node: Node; data: SessionData; protocol?: number | undefined } => {
    const bytes = unpack(unsealed, limits.size)
    const isPickle = bytes[0] === op.PROTO
    if (isPickle && !pickled && !site.legacy) throw unsupported('is a pickle, and serializer is not "pickle"')
    const node = readPayload(bytes)
    const value = convert.toValue(node)
    // Only a pickle has names that are not text. They are out of reach here, and `encode` puts them back.
    const data =
      value instanceof Map ? Object.fromEntries([...value].filter(([name]) => typeof name === "string")) : value
    if (!isPlain(data)) throw badData("Invalid", [], "is not a dict.")
    return { node, data, protocol: isPickle ? bytes[1] : undefined }
  }
  return {
    check: (value, path) => newConverter().toNode({ [String(path[0])]: value }, undefined),
    hasHiddenValues: (text) => {
      const unsealed = seal.open(text)
      const convert = newConverter()
      return unsealed !== undefined && hiddenIn(read(unsealed, convert).node, convert).length > 0
    },
    decode: (text) => {
      const unsealed = seal.open(text)
      if (unsealed === undefined) return undefined
      const data = fromDjango(read(unsealed, newConverter()).data, site)
      return { data, savedAt: unsealed.savedAt || undefined, stale: unsealed.stale }
    },
    encode: (data, savedAt, previousText) => {
      const convert = newConverter()
      const unsealed = previousText === undefined ? undefined : seal.open(previousText)
      const previous = unsealed && read(unsealed, convert)
      let node = convert.toNode(toDjango(data, site, savedAt, previous?.data ?? {}, !pickled), previous?.node)
      if (node.kind === "dict" && previous !== undefined && node !== previous.node) {
        node = { kind: "dict", entries: [...node.entries, ...hiddenIn(previous.node, convert)] }
      }
      const bytes = pickled ? writePickle(node, previous?.protocol) : Buffer.from(writeJson(node), "latin1")
      checkSize(bytes.length, limits.size)
      return seal.close(pack(bytes, compressFrom), savedAt)
    }
  }
}

const orLegacy = (current: Seal, site: Site, open: Seal["open"]): Seal =>
  site.legacy ? { close: current.close, open: (text) => current.open(text) ?? open(text) } : current

/** The signed text in Django's rows and files. */
export const recordFormat = (site: Site, settings: Settings): Format => {
  const legacySalt = `django.contrib.sessions${site.storeClass.split(".").at(-1)}`
  const hashers = settings.secrets.map((secret) => saltedHmac(legacySalt, secret, "hex", "sha1"))
  const seal = orLegacy(signing(`django.contrib.sessions.${site.storeClass}`, settings.secrets), site, (text) => {
    const [hash, bytes] = splitLegacy(text) ?? []
    const holds = hash !== undefined && bytes !== undefined && hashers.some((hasher) => safeEqual(hasher(bytes), hash))
    return holds ? { bytes, compressed: false, savedAt: 0, stale: false } : undefined
  })
  return format(seal, site, site.pickled, 2048, settings)
}

/** The signed text in Django's cookies. */
export const cookieFormat = (site: Site, settings: Settings): Format => {
  const salt = "django.contrib.sessions.backends.signed_cookies"
  const seal = orLegacy(signing(salt, settings.secrets), site, signing(salt, settings.secrets, "sha1").open)
  return format(seal, site, site.pickled, 0, settings)
}

/** The unsigned pickles in Django's caches, as Latin-1 text. */
export const cacheFormat = (site: Site, settings: Settings): Format => {
  const unsigned: Seal = {
    close: ({ bytes }) => bytes.toString("latin1"),
    open: (text) => {
      if (text.charCodeAt(0) !== op.PROTO) {
        throw unsupported("is not a plain pickle, as with a cache's compressor option")
      }
      return { bytes: Buffer.from(text, "latin1"), compressed: false, savedAt: 0, stale: false }
    }
  }
  return format(unsigned, site, true, Infinity, settings)
}
