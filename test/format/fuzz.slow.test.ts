import { afterAll, expect, FastCheck as fc, it, Redacted, Schema, toFastCheck } from "#test/effect"
import { Serializer, SessionDataError } from "effect-session"
import * as Testing from "effect-session/Testing"
import { toCodec } from "../../src/format/codec.js"
import { sealedFormat } from "../../src/format/format.js"
import { same } from "../../src/session/value.js"
import { signing } from "../../src/format/signing.js"
import { readPickle } from "../../src/django/python/pickleReader.js"
import { writePickle } from "../../src/django/python/pickleWriter.js"
import { readJson, writeJson } from "../../src/django/python/pyJson.js"
import { converter } from "../../src/django/python/pyValues.js"
import { cookieValues, fromChunks } from "../../src/http/cookieHeader.js"
import recorded from "../fixtures/django-3.2.json"

const options = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 3000) }
const before = Reflect.ownKeys(Object.prototype)
afterAll(() => expect(Reflect.ownKeys(Object.prototype)).toEqual(before))

/** Samples with a few bytes cut, changed or spliced in from elsewhere in the sample. */
const mutated = (samples) =>
  fc
    .tuple(
      samples,
      fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.oneof(fc.nat(), fc.uint8Array({ maxLength: 2 }))), { maxLength: 3 })
    )
    .map(([sample, edits]) =>
      edits.reduce((bytes, [position, cut, insert]) => {
        const at = position % (bytes.length + 1)
        const added = typeof insert === "number" ? bytes.subarray(insert % (bytes.length + 1)).subarray(0, 12) : insert
        return Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + cut)])
      }, sample)
    )

const fuzz = (name, inputs, parse) =>
  it(`${name} gives a value or a typed error`, () => {
    let values = 0
    const property = fc.property(inputs, (input) => {
      try {
        parse(input)
        values++
      } catch (error) {
        if (!(error instanceof SessionDataError)) throw error
      }
    })
    fc.assert(property, options)
    // Inputs that all failed at the first byte would prove nothing.
    expect(values).toBeGreaterThan(options.numRuns / 20)
  })

const rich = toCodec(Serializer.rich())
const richTexts = toFastCheck(Testing.richData).map((data) => Buffer.from(Schema.encodeSync(Serializer.rich())(data)))
const python = () => converter({ local: undefined, rich: true, limit: 100_000 })

fuzz("rich JSON", mutated(richTexts), (bytes) => rich.encode(rich.decode(bytes.toString())))

const seal = signing("salt", [Redacted.make("secret")])
const format = sealedFormat(rich, seal, 0, 100_000)
fuzz(
  "signed text",
  mutated(toFastCheck(Testing.jsonData).map((data) => Buffer.from(format.encode(data, 0)))),
  (bytes) => format.decode(bytes.toString())
)
fuzz("a signed payload", fc.tuple(mutated(richTexts), fc.boolean()), ([bytes, compressed]) =>
  format.decode(seal.close({ bytes, compressed }, 0))
)

fuzz("Python's JSON", mutated(fc.constant(Buffer.from(recorded.json))), (bytes) => {
  const node = readJson(bytes.toString("latin1"))
  expect(same(python().toValue(readJson(writeJson(node))), python().toValue(node))).toBe(true)
})

fuzz("a pickle", mutated(fc.constantFrom(...recorded.pickles.map((hex) => Buffer.from(hex, "hex")))), (bytes) => {
  const [node, convert] = [readPickle(bytes), python()]
  const value = convert.toValue(node)
  expect(same(python().toValue(readPickle(writePickle(convert.toNode(value, node)))), value)).toBe(true)
})

it("the Cookie header gives up our cookie among any others", () => {
  const noise = fc.string({ unit: fc.constantFrom(...'ab=;" %{}~3é\t\\') })
  const property = fc.property(noise, noise, (left, right) => {
    const header = `${left}; sid=value;${right}`
    expect(cookieValues(header, "sid")).toEqual(["value"])
    expect(fromChunks(header, "sid", right).length).toBeLessThanOrEqual(right.length)
  })
  fc.assert(property, options)
})
