// Signs Issue requests with WSS4J, naming the certificate in each of its ways, and prints each HTTP status.
// Arguments: the STS's URL, a PKCS#12 store whose key and password are "client", and the audience.

import java.io.FileInputStream;
import java.io.StringReader;
import java.net.HttpURLConnection;
import java.net.URL;
import java.security.KeyStore;
import java.util.List;
import javax.xml.parsers.DocumentBuilderFactory;
import javax.xml.transform.TransformerFactory;
import javax.xml.transform.dom.DOMSource;
import javax.xml.transform.stream.StreamResult;
import org.apache.ws.security.WSConstants;
import org.apache.ws.security.WSEncryptionPart;
import org.apache.ws.security.components.crypto.Merlin;
import org.apache.ws.security.message.WSSecHeader;
import org.apache.ws.security.message.WSSecSignature;
import org.apache.ws.security.message.WSSecTimestamp;
import org.xml.sax.InputSource;

public class Wss4jClient {
    static final String SOAP = "http://schemas.xmlsoap.org/soap/envelope/";
    static final String TRUST = "http://docs.oasis-open.org/ws-sx/ws-trust/200512";

    public static void main(String[] arguments) throws Exception {
        var store = KeyStore.getInstance("PKCS12");
        store.load(new FileInputStream(arguments[1]), "client".toCharArray());
        var crypto = new Merlin();
        crypto.setKeyStore(store);
        for (var way : List.of("default", "key-id", "thumbprint", "whole", "reference", "path")) {
            var signature = new WSSecSignature();
            switch (way) {
                case "key-id" -> signature.setKeyIdentifierType(WSConstants.SKI_KEY_IDENTIFIER);
                case "thumbprint" -> signature.setKeyIdentifierType(WSConstants.THUMBPRINT_IDENTIFIER);
                case "whole" -> signature.setKeyIdentifierType(WSConstants.X509_KEY_IDENTIFIER);
                case "reference", "path" -> signature.setKeyIdentifierType(WSConstants.BST_DIRECT_REFERENCE);
                default -> { }
            }
            signature.setUseSingleCertificate(!way.equals("path"));
            System.out.println(way + " " + issue(arguments[0], arguments[2], signature, crypto));
        }
    }

    static int issue(String url, String audience, WSSecSignature signature, Merlin crypto) throws Exception {
        var text = "<s:Envelope xmlns:s='" + SOAP + "'><s:Body><RequestSecurityToken xmlns='" + TRUST + "'><RequestType>"
            + TRUST + "/Issue</RequestType><AppliesTo xmlns='http://www.w3.org/ns/ws-policy'>" + audience
            + "</AppliesTo></RequestSecurityToken></s:Body></s:Envelope>";
        var parsers = DocumentBuilderFactory.newDefaultNSInstance();
        var message = parsers.newDocumentBuilder().parse(new InputSource(new StringReader(text)));
        var header = new WSSecHeader();
        header.insertSecurityHeader(message);
        new WSSecTimestamp().build(message, header);
        signature.setUserInfo("client", "client");
        signature.setParts(List.of(
            new WSEncryptionPart("Timestamp", WSConstants.WSU_NS, ""), new WSEncryptionPart("Body", SOAP, "")));
        signature.build(message, crypto, header);

        var connection = (HttpURLConnection) new URL(url).openConnection();
        connection.setDoOutput(true);
        connection.setRequestProperty("Content-Type", "text/xml; charset=utf-8");
        var writer = TransformerFactory.newDefaultInstance().newTransformer();
        writer.transform(new DOMSource(message), new StreamResult(connection.getOutputStream()));
        return connection.getResponseCode();
    }
}
