import { sessions } from "../../sessions.ts"
import { pageUser } from "../../shared/account.ts"

export default async function Account() {
  return <p>{`Logged in as ${await sessions.run(pageUser)}`}</p>
}
