package console

import (
	"net/http"

	qrcode "github.com/skip2/go-qrcode"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
)

// settingsLink is the address of the initial configuration. The CMS answers it
// for any UE ID, so it works even with the placeholder left in.
func (c *Console) settingsLink() string {
	return c.folder.Endpoints.CMS.Root + "/" + decoded(mcdoc.UEInitConfigPath("UE-ID"))
}

// qrModule is the side of one square of a QR code, in pixels.
const qrModule = 8

// showQR draws one of the two links that a handset needs.
func (v *visit) showQR() error {
	links := map[string]string{"settings": v.settingsLink(), "ca": v.url.String() + "/ca.pem"}
	target, ok := links[v.field("of")]
	if !ok {
		return admin.Errorf(http.StatusNotFound, "there is no QR code of %q", v.field("of"))
	}
	image, err := qrcode.Encode(target, qrcode.Medium, -qrModule)
	if err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "image/png")
	_, _ = v.w.Write(image) // fails only if the browser has gone
	return nil
}
