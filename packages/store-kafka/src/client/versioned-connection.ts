import { apiVersionsV3, Connection, protocolAPIsById } from "@platformatic/kafka"
import { Blocked } from "@tailrace/pipeline"

/** A broker hangs up on a request of a version that it lacks, which would look like a fault of the network. */
export class VersionedConnection extends Connection {
  private offer: { readonly place: string; readonly apis: apiVersionsV3.ApiVersionsResponse["apiKeys"] } | undefined

  /** Asks which versions the broker has. From then on, a request of another fails with `Blocked`, and is not sent. */
  async learnVersions(place: string): Promise<void> {
    this.offer = { place, apis: (await apiVersionsV3.api.async(this, "tailrace", "1")).apiKeys }
  }

  override send<Answer>(...request: Parameters<typeof Connection.prototype.send<Answer>>): void {
    const [key, version, , , , , callback] = request
    const offered = this.offer?.apis.find(({ apiKey }) => apiKey === key)
    if (this.offer === undefined || (offered && offered.minVersion <= version && version <= offered.maxVersion)) {
      super.send(...request)
      return
    }
    const has = offered === undefined ? "none" : `${offered.minVersion} to ${offered.maxVersion}`
    const failure = new Blocked({
      place: this.offer.place,
      message: `Tailrace needs version ${version} of the request ${protocolAPIsById[key]}, and this broker has ${has}`,
      remedy: "Use Apache Kafka 3.0 or later, or a release of this broker that has that version.",
    })
    callback(failure, undefined as Answer)
  }
}
