// Effect 4 with no sessions.
import { Effect } from "effect"
import { serve } from "./serve.js"

const ok = Effect.succeed("ok")

serve({ ignore: () => ok })
