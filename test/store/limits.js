// Run by limits.test.ts under a heap cap. Its last line says how each oversized input was refused.
import { Effect, Option, Redacted } from "effect"
import { Session, SessionStore } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { Readable } from "node:stream"
import { buffer } from "node:stream/consumers"
import { createDeflate } from "node:zlib"
import { toCodec } from "../../dist/format/codec.js"
import { sealedFormat, tryDecode } from "../../dist/format/format.js"
import { rich } from "../../dist/format/Serializer.js"
import { signing } from "../../dist/format/signing.js"
import { cacheFormat, recordFormat } from "../../dist/django/formats.js"

const settings = { secrets: [Redacted.make("secret")], limits: { size: 524_288 } }
const site = { storeClass: "SessionStore" }
const seal = signing("django.contrib.sessions.SessionStore", settings.secrets)
const formats = {
  ours: sealedFormat(toCodec(rich()), seal, 0, settings.limits.size),
  django: recordFormat(site, settings)
}

const megabyte = Buffer.alloc(1 << 20)
const bomb = await buffer(Readable.from(Array(300).fill(megabyte)).pipe(createDeflate()))
const deep = `{"a":${"[".repeat(200_000)}${"]".repeat(200_000)}}`
const refusals = {}
for (const [name, format] of Object.entries(formats)) {
  refusals[`${name} inflated`] = tryDecode(format, seal.close({ bytes: bomb, compressed: true }, 0)).reason
  refusals[`${name} nested`] = tryDecode(format, seal.close({ bytes: Buffer.from(deep), compressed: false }, 0)).reason
}

const pickle = (value) => tryDecode(cacheFormat(site, settings), `\x80\x04}\x8c\x01a${value}s.`).reason
// Each tuple holds the one before it twice.
refusals["pickle memo"] = pickle(
  `N${Array.from({ length: 60 }, (_, i) => `\x94h${String.fromCharCode(i)}\x86`).join("")}`
)
refusals["pickle nested"] = pickle(`N${"\x85".repeat(500_000)}`)
refusals["pickle length"] = pickle("B\xff\xff\xff\x7f")

await Effect.gen(function* () {
  const session = yield* SessionStore.create({ n: 1 })
  for (const [name, data] of Object.entries({ large: { a: "x".repeat(5_000_000) }, nested: JSON.parse(deep) })) {
    const save = Effect.flatMap(
      Effect.try({ try: () => Session.merge(session, data), catch: (error) => error }),
      SessionStore.save
    )
    refusals[`saving ${name}`] = (yield* Effect.flip(save)).reason
  }
  refusals.intact = Session.entries(Option.getOrThrow(yield* SessionStore.load(session.key)))
}).pipe(Effect.provide(MemoryStore.layer()), Effect.runPromise)

console.log(JSON.stringify(refusals))
